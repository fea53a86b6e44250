"""Counting by the clock: the flow collector, the watcher of an interface, their windows and their metrics."""
