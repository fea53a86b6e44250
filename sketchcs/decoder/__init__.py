"""Recovers counts from a sketch's counters: peeling, EM-BP, the search, verification and intervals."""
