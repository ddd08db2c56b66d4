"""Scans and results as layers, and where they lie on the canvas."""
