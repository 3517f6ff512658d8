"""Error models: the noise, the nuisance parameters, and how a prediction is set against data."""
