"""The detector's recovery, all gaps between counts, and how evenly the shots yield."""

from typing import TYPE_CHECKING

import numpy as np

from processors.response import Response
from processors.results.detector import DetectorSection, in_time
from quicklook.show.figures import COLOURS, new_figure, plain_label
from tofcore.timeline.ion_list import IonList

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GREY, _LEAST_COUNTS = COLOURS[-1], 10


def detector_figure(
    section: DetectorSection, response: Response, ions: IonList, title: str
) -> "Figure":
    """Return the three views side by side."""
    figure = new_figure(13, 4)
    figure.suptitle(plain_label(title), fontsize="medium")
    recovery, gaps, yields = figure.subplots(1, 3)
    size, unit = (section.bin_ns, "ns") if section.bin_ns else (1.0, "bins")
    _draw_recovery(recovery, section, size)
    _draw_gaps(gaps, section, response, size)
    for axes in (recovery, gaps):
        axes.set_xlabel(f"time since the last count ({unit})")
    _draw_yields(yields, section, ions)
    return figure


def _draw_recovery(axes: "Axes", section: DetectorSection, size: float) -> None:
    axes.set(title="Recovery", ylabel="share of ions recorded", ylim=(-0.05, 1.6))
    if not ((curve := section.recovery) and (dead := section.dead_time_bins)):
        axes.text(0.5, 0.5, "no dead time is measured", ha="center", transform=axes.transAxes)
        return
    delays, sigma = size * np.array(curve.delay_bins), section.dead_time_sigma_bins or 0
    axes.axhline(1, color=_GREY, linewidth=0.8)
    axes.errorbar(delays, curve.live, curve.live_sigma, fmt=".", linewidth=0.6)
    axes.axvspan(size * (dead - sigma), size * (dead + sigma), color=COLOURS[1], alpha=0.2)
    axes.set_title(f"Recovery: dead for {in_time(dead, section.bin_ns, sigma)}")
    axes.axvline(size * dead, color=COLOURS[1], label="measured")
    if section.given_dead_time_ns is not None and section.bin_ns:
        axes.axvline(section.given_dead_time_ns, color="black", linestyle=":", label="as given")
    axes.legend(loc="lower right")


def _draw_gaps(axes: "Axes", section: DetectorSection, response: Response, size: float) -> None:
    axes.set(title="Gaps between counts", ylabel="pairs of counts", xscale="log", yscale="log")
    if response.all_gaps is None:
        return
    edges, seen, expected = response.all_gaps
    axes.stairs(seen, size * edges, fill=True, alpha=0.6, label="within a shot")
    axes.stairs(expected, size * edges, color="black", linewidth=0.8, label="from other shots")
    for one in section.echoes:
        label = f"echo of {100 * one.share:.2g} %"
        axes.axvline(size * one.delay_bins, color=COLOURS[1], linestyle=":", label=label)
    axes.set_ylim(0.5, 30 * max(seen.max(), expected.max(), 1))
    axes.legend(loc="upper right")


def _draw_yields(axes: "Axes", section: DetectorSection, ions: IonList) -> None:
    """Where shots are even, one's early counts say no more of its late ones than of the next's."""
    middle, dead = np.median(ions.bins), section.dead_time_bins or 0
    shot, owner = np.unique(ions.shot_index, return_inverse=True)
    early = np.bincount(owner, ions.bins <= middle).astype(np.int64)
    late = np.bincount(owner, ions.bins > middle + 2 * dead)
    is_next = np.diff(shot) == 1
    beside = np.append(late[1:] * is_next, 0) + np.append(0, late[:-1] * is_next)
    own, usual = np.bincount(early, late), np.bincount(early, beside) / 2
    usual[0] += late.sum() - usual.sum()  # beside the empty shots
    (shown,) = np.nonzero(usual >= _LEAST_COUNTS)
    ratio = own[shown] / usual[shown]
    sigma = np.sqrt(own[shown] + 1 + ratio**2 * usual[shown] / 2) / usual[shown]
    variation = section.yield_variation
    label = f"varies by {100 * variation:.0f} %" if variation else "measured"
    axes.errorbar(shown, ratio, sigma, fmt="o", label=label)
    axes.axhline(1, color=_GREY, linestyle="--", label="an even yield")
    axes.set(title="Yield from shot to shot", xlabel="counts in the early half of a shot")
    axes.set(ylabel="its later counts, over its neighbours'", ylim=(0, None))
    axes.locator_params("x", integer=True)
    axes.legend(loc="best")
