"""From raw measurements to a `Frame`: clean data, their error model and the calibrated model."""
