"""The estimators of the Generalized Sub-Gaussian model, and of its Gaussian limit."""
