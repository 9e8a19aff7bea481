"""Step IV: the image that agrees with the visibilities and the priors."""
