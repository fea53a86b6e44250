"""Counting by the clock: the flow collector, its windows and its metrics."""
