"""Maximum likelihood: the likelihood, start values, the optimiser, profiles and `Fit`."""
