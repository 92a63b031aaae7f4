"""The response to a signal in time. Start at simulators.py."""
