"""From a model to its parts: stable, kept exactly, and polynomial."""
