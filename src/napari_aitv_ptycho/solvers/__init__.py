"""The methods, the instrument's terms, and the machinery that runs them. All take numbers."""
