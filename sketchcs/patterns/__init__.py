"""The few patterns that account for traffic, or for its rise, and the rules that would stop them."""
