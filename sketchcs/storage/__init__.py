"""The envelope of a saved file, integer coding and atomic writes. It knows no sketch."""
