"""Keys and their fields: how they are packed, hashed, written and read."""
