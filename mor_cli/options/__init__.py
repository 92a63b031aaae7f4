"""Every option, declared once, and the table of what goes with what. `mor --help` reads this, so it needs no NumPy."""
