"""The error between two models as they are stored. It knows nothing of how either was made."""
