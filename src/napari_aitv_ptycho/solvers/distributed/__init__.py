"""Tiles of a scan on a dask cluster, and what they exchange."""
