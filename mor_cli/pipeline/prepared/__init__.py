"""A model that has been split, behind one interface for time-invariant and periodic ones."""
