"""The stability boundary, the one rule for whether a pole decays, and the modes of a structure."""
