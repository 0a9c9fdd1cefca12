"""The archive: one SQLite file that holds every exposure's frames, products and events."""

from streamer.archive.database import is_archive
from streamer.archive.reader import Archive

__all__ = ["Archive", "is_archive"]
