"""Seeded models, and judges that share no code with mor. The tests run a few trials, and the benchmarks thousands."""
