"""Likelihoods of a covariance, on grids and for scattered samples, and their intervals."""
