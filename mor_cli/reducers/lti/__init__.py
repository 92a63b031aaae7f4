"""Time-invariant models: balancing, and the methods that start from it. Start at preparation.py."""
