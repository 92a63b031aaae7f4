"""Structures that keep their M, damping and K, and models without Gramians. Start at reducer.py."""
