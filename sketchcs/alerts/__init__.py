"""Telling somebody when a key passes a level, and when it is clear again."""
