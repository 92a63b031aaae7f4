"""Speed, memory and accuracy beside the peers. Run `python -m benchmarks --help` from the top of the checkout."""
