"""From the sky to the data: planes, grid, samples, components, the instrument, predictions and residuals."""
