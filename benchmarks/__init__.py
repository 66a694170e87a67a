"""Speed and memory beside peers. Run `python -m benchmarks` from the top of the checkout."""
