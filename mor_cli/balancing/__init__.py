"""From a model to its parts (stable, kept, at infinity), Gramian factors and Hankel singular values."""
