"""Steps I to III: the visibilities that agree with the data."""
