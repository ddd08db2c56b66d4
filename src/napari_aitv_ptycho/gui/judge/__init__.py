"""The dock that judges a result."""
