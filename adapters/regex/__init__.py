"""Regular expressions with the meaning that Python gives them, on whole batches and in linear time."""
