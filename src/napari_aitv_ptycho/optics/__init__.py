"""Propagation, probe models and simulation."""
