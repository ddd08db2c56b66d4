"""Finding a scan's positions, and converting them to object pixels."""
