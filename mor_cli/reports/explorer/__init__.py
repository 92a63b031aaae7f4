"""The page of `mor explore`. It draws with uPlot 1.6.32, whose files and MIT licence are in `uplot`."""
