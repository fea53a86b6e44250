"""Keeping saved windows in bounded space."""
