"""From measurements to a problem: selection, planes, grid, start and weights."""
