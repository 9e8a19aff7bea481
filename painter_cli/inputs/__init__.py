"""The user's files other than OIFITS: a first image, a mask, a spectrum, and their units."""
