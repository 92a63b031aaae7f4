"""Nastran's matrix files."""
