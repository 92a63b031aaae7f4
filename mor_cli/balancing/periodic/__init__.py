"""The parts and the balancing of periodic models, at a cost linear in the period."""
