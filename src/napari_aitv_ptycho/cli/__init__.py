"""The `aitv-ptycho` command."""

from .commands import main

__all__ = ["main"]
