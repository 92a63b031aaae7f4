"""The parts of periodic models, at a cost linear in the period."""
