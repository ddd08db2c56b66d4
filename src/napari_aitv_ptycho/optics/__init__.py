"""The one forward model, probe models and simulation."""
