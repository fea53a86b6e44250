"""sketchcs beside the tools people use today: `python -m benchmarks.speed`. docs/speed.md has the method."""
