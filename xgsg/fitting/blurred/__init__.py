"""The fit of a GSG field that was seen through an instrument's footprint and noise."""
