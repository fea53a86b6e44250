"""Kinds of key: how they are packed, hashed, written and read."""
