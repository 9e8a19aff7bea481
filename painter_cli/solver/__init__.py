"""The ADMM: proximal steps and their state. Arrays in, arrays out."""
