"""An exposure in time: a fine tally of its totals, and a few hundred slices of its counts."""

from tofcore.timeline.slicer import Slicer, slice_frames
from tofcore.timeline.slices import Slices
from tofcore.timeline.tally import Tally

__all__ = ["Slicer", "Slices", "Tally", "slice_frames"]
