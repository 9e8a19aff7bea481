"""What a run leaves behind: cube, log, model data and report."""
