"""The user's files other than OIFITS: a first image, a mask and a spectrum."""
