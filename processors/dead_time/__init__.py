"""Non-paralysable dead time: what it does to a spectrum, and how to undo that."""

from processors.dead_time.corrections import bin_by_bin, no_correction, shot_by_shot, whole_line
from processors.dead_time.forward import lehto_recorded, recorded_per_shot, recorded_rates
from processors.detector import live_share, why_uncorrected

__all__ = [
    "bin_by_bin",
    "lehto_recorded",
    "live_share",
    "no_correction",
    "recorded_per_shot",
    "recorded_rates",
    "shot_by_shot",
    "whole_line",
    "why_uncorrected",
]
