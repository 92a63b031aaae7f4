"""Fits to step and impulse responses. They share their form and their optimizer with the fits in frequency."""
