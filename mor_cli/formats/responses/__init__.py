"""Files that hold a frequency response in place of matrices."""
