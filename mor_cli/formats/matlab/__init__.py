"""MATLAB's files and objects."""
