"""The dock that simulates a scan."""
