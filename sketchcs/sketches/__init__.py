"""The two sketches, and loading them."""
