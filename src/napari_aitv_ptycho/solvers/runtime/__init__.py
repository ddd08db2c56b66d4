"""Epochs, memory, storage, threads and checkpoints."""
