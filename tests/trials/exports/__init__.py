"""Exports that are run by the tools they are meant for."""
