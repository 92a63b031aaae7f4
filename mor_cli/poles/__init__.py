"""The one owner of "stable, marginal or unstable"."""
