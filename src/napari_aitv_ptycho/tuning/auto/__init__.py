"""The automatic run: what an expert would do, decided from the data."""
