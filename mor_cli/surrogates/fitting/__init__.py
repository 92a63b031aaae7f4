"""From samples of a frequency response to a small stable model."""
