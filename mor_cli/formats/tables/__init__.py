"""Tables of numbers in text, with their headings, units and times."""
