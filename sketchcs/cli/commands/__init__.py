"""The commands: flags in, with no counting logic."""
