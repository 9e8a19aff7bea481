"""Known scenes observed by a model array, and their comparison with a result."""
