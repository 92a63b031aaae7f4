"""Surrogates: small models that stand in for large ones. ways.py has the table that chooses among them."""
