"""Matplotlib figures of a cube, for `painter plot`, `Result.plot` and the report."""
