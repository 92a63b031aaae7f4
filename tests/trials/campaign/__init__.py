"""The accuracy campaign: seeded engineering models, each result judged in multiprecision."""
