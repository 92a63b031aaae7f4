"""Models with parameters: one basis for all members. Start at reducer.py."""
