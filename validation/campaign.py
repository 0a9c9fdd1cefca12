"""Whether a campaign finds three odd grains among 60 simulated spots, with 40,000 bytes.

Run `python -m validation.campaign [DAYS]`. None of the seeds set a constant of the method.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import sim
from processors import Settings
from processors.analysis import Analysis
from processors.telemetry.campaign.allocation import by_interest, enlist
from processors.telemetry.campaign.interest import assess
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ground.roll import call_roll
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Product
from quicklook.parallel import run_tasks
from validation.verdict import Check, conclude

_SPOTS_OF_EACH, _SHOTS, _BUDGET_BYTES, _FIRST = 19, 30_000, 40_000, 5


class Day(NamedTuple):
    """Three common materials, and three grains."""

    common: tuple[str, ...]
    odd: tuple[str, ...]
    seed: int
    polarity: str = "positive"
    instrument: str = "cosima"

    def run(self) -> tuple[int, int, int]:
        """Count the exact lists that came, the odd grains with their peaks, and those that lead."""
        spots = (
            sim.simulate_material(one, _SHOTS, seed, self.instrument, polarity=self.polarity)
            for seed, one in enumerate(self.odd + self.common * _SPOTS_OF_EACH, 100 * self.seed)
        )
        ladders = enlist([Ladder(Analysis(one.spectrum())).stowed() for one in spots])
        scores = [one.score for one in assess([one.sight for one in ladders])]
        packings = by_interest(ladders, scores, _BUDGET_BYTES)
        came, odd = [Delivery(own) for own in packings], len(self.odd)
        lists = ([one for one in own if one.product <= Product.PEAK_LIST] for own in packings)
        entries = call_roll(map(Delivery, lists), Settings())
        leading = np.argsort([-one.interest.score for one in entries])[:_FIRST]
        return (
            sum(one.exact_list is not None for one in came),
            sum(one.can_be_analysed or one.is_complete(Product.PEAKS) for one in came[:odd]),
            int(np.sum(leading < odd)),
        )


def _checks(days: int) -> Iterator[Check]:
    random = np.random.default_rng(2025)
    others = [one for one in sim.materials() if one not in (*sim.MINERALS, *sim.materials("blank"))]
    kinds = {
        "other minerals": (sim.MINERALS, "positive", "cosima"),
        "other minerals, broad lines": (sim.MINERALS, "positive", "cosima-broad"),
        "other minerals, negative ions": (sim.MINERALS, "negative", "cosima"),
        "no minerals": (others, "positive", "cosima"),
    }
    for name, (pool, *how) in kinds.items():
        tried = []
        for _ in range(days):
            common = random.choice(sim.MINERALS, 3, replace=False).tolist()
            odd = random.choice([one for one in pool if one not in common], 3).tolist()
            tried.append(Day(tuple(common), tuple(odd), int(random.integers(1000, 10**6)), *how))
        found = np.array(list(run_tasks(Day.run, tried)))
        lists, peaks, leading = found.sum(axis=0)
        yield Check(
            f"{name}: exact peak lists", f"{lists} of {60 * days}", "all", lists == 60 * days
        )
        yield Check("  odd grains with their peaks", f"{peaks} of {3 * days}")
        yield Check("  odd grains in the first five", f"{leading} of {3 * days}")
        for day in (one for one, own in zip(tried, found, strict=True) if own[2] < 3):
            if day.polarity == "positive":
                yield Check(f"    {', '.join(day.odd)} among {', '.join(day.common)}", "not all")


if __name__ == "__main__":
    conclude(_checks(int(sys.argv[1]) if len(sys.argv) > 1 else 20))
