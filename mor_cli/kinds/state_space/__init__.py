"""Time-invariant models: split into parts with Gramians, or taken whole within a band."""
