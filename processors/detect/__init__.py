"""The `detect` processor: peaks and their events while an exposure runs, and when it ends."""

from processors.detect.processor import DetectProcessor

__all__ = ["DetectProcessor"]
