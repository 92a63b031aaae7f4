"""Norms, errors and responses. These measure models without knowing how they were made."""
