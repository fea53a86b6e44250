"""The envelope of a saved file, integer coding and atomic writes. Nothing here depends on a sketch."""
