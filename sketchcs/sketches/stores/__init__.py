"""Where a KeyedSketch keeps names: a key set within capacity, a heavy-hitter table past it."""
