"""OIFITS files to and from plain arrays. What their values mean is settled in `selection`."""
