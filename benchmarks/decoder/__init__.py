"""The decoder benchmark: exact recovery, overload, names, speed and size."""
