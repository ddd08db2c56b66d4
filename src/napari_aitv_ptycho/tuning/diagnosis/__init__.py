"""What a result leaves unexplained, what the patterns say by themselves, and the verdict."""
