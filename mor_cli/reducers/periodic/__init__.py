"""Periodic models in discrete time: periodic balanced truncation. Start at reducer.py."""
