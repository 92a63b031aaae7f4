"""What a result is to achieve beyond a small peak error, and how that is scored."""
