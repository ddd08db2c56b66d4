"""The numba loops. Each has a numpy twin in the tests."""
