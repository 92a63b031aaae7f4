"""Formats that hold one matrix in a file."""
