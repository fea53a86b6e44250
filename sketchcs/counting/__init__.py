"""From inputs to sketches, and from sketches to answers."""
