"""The files and objects of MATLAB and Octave."""
