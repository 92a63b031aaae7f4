"""A small family in place of a large one."""
