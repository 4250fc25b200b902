"""The formula language. The only place that knows patsy."""
