"""The exposures at one budget: through the link, if there is one, to a row of figures."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from processors import Settings
from processors.telemetry.link import Fate, Link, Parcel
from processors.telemetry.link_plan import LinkPlan
from processors.telemetry.packets import Packet, Product
from quicklook.studies.reference.figures_of_merit import cohen_kappa
from quicklook.studies.telemetry.trial import Packets, Trial
from quicklook.studies.telemetry.yardstick import Score

Row = dict[str, Any]


@dataclass(slots=True)
class _Underway:
    trial: Trial
    on_board: int
    delivered: list[Packet] = field(default_factory=list)


class Downlink:
    """Scores each exposure as its last packet leaves, so packets are held only while on board."""

    def __init__(self, budget_bytes: int, plan: LinkPlan | None, settings: Settings) -> None:
        self._budget_bytes, self._settings = budget_bytes, settings
        self._link = Link(plan) if plan else None
        self._underway: dict[str, _Underway] = {}
        self._scores: list[tuple[str | None, Score]] = []
        self._packed: Counter[Product] = Counter()
        self._exposures = 0

    def add(self, trial: Trial, packets: Packets) -> None:
        """Take the next exposure: the link works while it lasts, and through the pause after it."""
        self._exposures += 1
        for packet in packets:
            self._packed[packet.product] += packet.size_bytes
        if (link := self._link) is None:
            self._score(trial, packets)
            return
        self._settle(link.advance(trial.duration_s or link.plan.exposure_s))
        name = str(self._exposures)
        self._underway[name] = _Underway(trial, len(packets))
        dropped = link.store(Parcel(one, name) for one in packets)
        self._settle([(parcel, "dropped") for parcel in dropped])
        self._settle(link.advance(link.plan.pause_s))

    def finish(self) -> Row:
        """Let the link send what it still can, and return the figures."""
        if self._link:
            self._settle(self._link.drain())
        for one in self._underway.values():
            self._score(one.trial, tuple(one.delivered))
        truth, scores = zip(*self._scores, strict=True)
        mass = np.concatenate([one.mass_errors for one in scores])
        intensity = np.concatenate([one.intensity_errors for one in scores])
        kappa, accuracy = _agreement(truth, [one.label for one in scores])
        return {
            "budget_bytes": self._budget_bytes,
            "mean_bytes": self._packed.total() / self._exposures,
            "highest_product": str(max(self._packed)) if self._packed else None,
            "kappa": kappa,
            "accuracy": accuracy,
            "kappa_from_list": _agreement(truth, [one.list_label for one in scores])[0],
            "exact_lists": float(np.mean([one.exact_list for one in scores])),
            "lines_recovered": sum(s.lines_recovered for s in scores) / mass.size
            if mass.size
            else None,
            "mass_error_ppm_median": _quantile(1e6 * mass, 0.5),
            "mass_error_ppm_90": _quantile(1e6 * mass, 0.9),
            "intensity_error_median": _quantile(intensity, 0.5),
            "intensity_error_90": _quantile(intensity, 0.9),
            "whole_spectra": float(np.mean([one.whole for one in scores])),
            **(_link_figures(self._link) if self._link else {}),
        }

    def _settle(self, gone: list[tuple[Parcel, Fate]]) -> None:
        for parcel, fate in gone:
            one = self._underway[parcel.exposure]
            one.on_board -= 1
            if fate == "sent":
                one.delivered.append(parcel.packet)
            if not one.on_board:
                self._score(self._underway.pop(parcel.exposure).trial, tuple(one.delivered))

    def _score(self, trial: Trial, delivered: Packets) -> None:
        self._scores.append((trial.yardstick.label, trial.score(delivered, self._settings)))


def _agreement(truth: Any, answers: list[str | None]) -> tuple[float | None, float | None]:
    """Return κ and the share that is right. No answer is a wrong one; one class has no κ."""
    codes: dict[str | None, int] = {}
    pairs = [pair for pair in zip(truth, answers, strict=True) if pair[0] is not None]
    if not pairs:
        return None, None
    right, given = np.array([[codes.setdefault(x, len(codes)) for x in pair] for pair in pairs]).T
    return cohen_kappa(right, given) if np.ptp(right) else None, float(np.mean(right == given))


def _quantile(errors: np.ndarray, share: float) -> float | None:
    found = np.quantile(errors, share, method="inverted_cdf") if errors.size else np.inf
    return float(f"{found:.4g}") if np.isfinite(found) else None


def _link_figures(link: Link) -> Row:
    return {
        **{f"{fate}_bytes": by_product.total() for fate, by_product in link.bytes.items()},
        "last_arrival_h": link.last_arrival_s / 3600 if link.bytes["sent"] else None,
    }
