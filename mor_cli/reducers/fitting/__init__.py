"""Fits to a measured frequency response. Start at preparation.py."""
