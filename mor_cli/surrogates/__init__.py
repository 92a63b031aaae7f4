"""From a large model, or from data, to a small model that stands in for it."""
