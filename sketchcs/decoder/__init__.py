"""From counters to counts: peeling, EM-BP, verification and intervals."""
