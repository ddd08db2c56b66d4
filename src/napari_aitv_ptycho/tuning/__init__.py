"""What the data decide: the camera's noise, the first probe, automatic values, the verdict."""
