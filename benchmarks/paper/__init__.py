"""The six figures of the paper, measured again: `python -m benchmarks.paper`."""
