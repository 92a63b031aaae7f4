"""Many reductions in parallel, each in a process of its own."""
