"""Fitting the Gaussian-mixture model of Siena et al. (2023).

After the survey, a second pass bins the values finely, and the mixture is fitted to those bins
(`mixture`) and judged (`splitting`). A third pass labels the cells and sums the pairs within each
component (`plan`), from which come the correlations and lengths (`estimation`).
"""
