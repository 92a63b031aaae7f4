"""The report as a picture, with matplotlib."""
