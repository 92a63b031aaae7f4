"""The numerical work of the methods, imported only when one of them runs."""
