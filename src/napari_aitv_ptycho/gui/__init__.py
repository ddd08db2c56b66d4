"""Everything that touches napari or Qt. A script needs only `start`."""

from .run import Run, start

__all__ = ["Run", "start"]
