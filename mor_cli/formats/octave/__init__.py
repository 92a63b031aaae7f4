"""Octave's own text and HDF5 layouts."""
