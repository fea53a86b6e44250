"""y = F x: matrices, counters and sizing."""
