"""The campaign of exports: seeded models are written in every format, run in other tools, and held to the report."""
