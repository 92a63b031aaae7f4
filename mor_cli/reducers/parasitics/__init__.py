"""Reducing the resistors and capacitors of a layout to fewer of the same. Start at budget.py."""
