"""Fits to a step or impulse response. Start at preparation.py."""
