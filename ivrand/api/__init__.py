"""What users hold. It wires the steps together, and computes nothing."""
