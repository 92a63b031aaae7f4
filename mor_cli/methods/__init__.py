"""The reduction methods. `catalog.py` names them, and `table.py` says how each one works."""
