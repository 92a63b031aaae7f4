"""From a large model to a small surrogate, which is then split like any small model."""
