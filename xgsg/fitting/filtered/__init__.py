"""The fit of a `FilteredGSG`, which matches quantiles of the absolute increments."""
