"""The main dock, a module for each of its pages."""
