"""The choice of the priors and their weights."""
