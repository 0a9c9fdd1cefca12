"""The exposures at one budget: through the link, if there is one, to a row of figures."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from processors import Settings
from processors.telemetry.campaign.interest import Interest
from processors.telemetry.link.plan import LinkPlan
from processors.telemetry.link.queue import Fate, Link, Parcel
from processors.telemetry.packets import Packet, Product
from quicklook.studies.reference.figures_of_merit import cohen_kappa
from quicklook.studies.telemetry.losses import Losses
from quicklook.studies.telemetry.trial import Trial
from quicklook.studies.telemetry.yardstick import Score, Yardstick

Row = dict[str, Any]


@dataclass(slots=True)
class _Underway:
    on_board: int
    delivered: list[Packet] = field(default_factory=list)


def precision_column(ions: str) -> str:
    """Return the name of the figure for an ion or a ratio that is needed."""
    return f"precision {ions}"


class Downlink:
    """Scores each exposure as its last packet leaves, so packets are held only while on board."""

    def __init__(self, budget_bytes: int, plan: LinkPlan | None, settings: Settings) -> None:
        self._budget_bytes, self._settings = budget_bytes, settings
        self._link = Link(plan) if plan else None
        self._underway: dict[str, _Underway] = {}
        self._trials: list[Trial] = []
        self._scores: dict[int, Score] = {}
        self._packed: Counter[Product] = Counter()

    def rate(self, interests: Sequence[Interest]) -> None:
        """Let the link go by the interest of the exposures that are to come."""
        if self._link:
            self._link.rate({str(place): one.score for place, one in enumerate(interests)})

    def add(self, trial: Trial, packets: Sequence[Packet]) -> None:
        """Take the next exposure: the link works while it lasts, and through the pause after it."""
        name = str(len(self._trials))
        self._trials.append(trial)
        for packet in packets:
            self._packed[packet.product] += packet.size_bytes
        if (link := self._link) is None:
            self._score(name, packets)
            return
        self._settle(link.advance(trial.duration_s or link.plan.exposure_s))
        self._underway[name] = _Underway(len(packets))
        dropped = link.store(Parcel(one, name) for one in packets)
        self._settle([(parcel, "dropped") for parcel in dropped])
        self._settle(link.advance(link.plan.pause_s))

    def finish(self, interests: Sequence[Interest], needed: Sequence[str]) -> tuple[Row, Losses]:
        """Let the link send what it still can; return the figures, and what they are made of."""
        if self._link:
            self._settle(self._link.drain())
        for name, one in self._underway.items():
            self._score(name, one.delivered)
        scores = [self._scores[place] for place in range(len(self._trials))]
        known = [one.yardstick for one in self._trials]
        mass, intensity = np.vstack(list(map(Yardstick.errors, known, scores))).T
        truth = [one.label for one in known]
        kappa, accuracy = _agreement(truth, [one.label for one in scores])
        standouts = [score for score, one in zip(scores, interests, strict=True) if one.stands_out]
        row = {
            "budget_bytes": self._budget_bytes,
            "mean_bytes": self._packed.total() / len(scores),
            "highest_product": str(max(self._packed)) if self._packed else None,
            "kappa": kappa,
            "accuracy": accuracy,
            "kappa_from_list": _agreement(truth, [one.list_label for one in scores])[0],
            "exact_lists": float(np.mean([one.exact_list for one in scores])),
            "lines_recovered": _lines_recovered(scores),
            "mass_error_ppm_median": _quantile(1e6 * mass, 0.5),
            "mass_error_ppm_90": _quantile(1e6 * mass, 0.9),
            "intensity_error_median": _quantile(intensity, 0.5),
            "intensity_error_90": _quantile(intensity, 0.9),
            "whole_spectra": float(np.mean([one.whole for one in scores])),
            "standout_lines": _lines_recovered(standouts),
            "standout_whole": float(np.mean([one.whole for one in standouts]))
            if standouts
            else None,
        }
        for ions in needed:
            errors = [one.precisions[ions] for one in scores if ions in one.precisions]
            row[precision_column(ions)] = _quantile(np.array(errors), 0.9, digits=12)
        row |= _link_figures(self._link) if self._link else {}
        return row, Losses(self._trials, interests, scores)

    def _settle(self, gone: list[tuple[Parcel, Fate]]) -> None:
        for parcel, fate in gone:
            one = self._underway[parcel.exposure]
            one.on_board -= 1
            if fate == "sent":
                one.delivered.append(parcel.packet)
            if not one.on_board:
                self._score(parcel.exposure, self._underway.pop(parcel.exposure).delivered)

    def _score(self, name: str, delivered: Sequence[Packet]) -> None:
        self._scores[int(name)] = self._trials[int(name)].score(delivered, self._settings)


def _lines_recovered(scores: Sequence[Score]) -> float | None:
    lines = sum(one.via.size for one in scores)
    return sum(one.lines_recovered for one in scores) / lines if lines else None


def _agreement(truth: Any, answers: list[str | None]) -> tuple[float | None, float | None]:
    """Return κ and the share that is right. No answer is a wrong one; one class has no κ."""
    codes: dict[str | None, int] = {}
    pairs = [pair for pair in zip(truth, answers, strict=True) if pair[0] is not None]
    if not pairs:
        return None, None
    right, given = np.array([[codes.setdefault(x, len(codes)) for x in pair] for pair in pairs]).T
    return cohen_kappa(right, given) if np.ptp(right) else None, float(np.mean(right == given))


def _quantile(errors: np.ndarray, share: float, digits: int = 4) -> float | None:
    found = np.quantile(errors, share, method="inverted_cdf") if errors.size else np.inf
    return float(f"{found:.{digits}g}") if np.isfinite(found) else None


def _link_figures(link: Link) -> Row:
    return {
        **{f"{fate}_bytes": by_product.total() for fate, by_product in link.bytes.items()},
        "last_arrival_h": link.last_arrival_s / 3600 if link.bytes["sent"] else None,
    }
