"""Who was randomized with whom: weights, ITT effects, covariance, redrawing."""
