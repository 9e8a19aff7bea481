"""Image cubes from optical interferometry by the PAINTER ADMM method."""
