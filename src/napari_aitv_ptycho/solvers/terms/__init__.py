"""What a real instrument adds to the default method, a module each."""
