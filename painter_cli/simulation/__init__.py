"""Known scenes, their simulated observation, and the error of a reconstruction against them."""
