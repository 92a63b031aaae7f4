"""Responses and poles on grids fit for drawing, for the static plots and the explorer."""
