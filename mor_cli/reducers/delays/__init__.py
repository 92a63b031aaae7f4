"""Models with inner delays, lines, formulas or tables. A rational stand-in is reduced, and the exact terms judge."""
