"""Dealing one budget out to the exposures of a campaign, pass by pass."""

from collections.abc import Iterable, Mapping, Sequence

from processors.telemetry.campaign.interest import STANDS_OUT
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Packet, Product
from tofcore import InputError

ASKABLE = (Product.PEAK_LIST, Product.PEAKS, Product.SPECTRUM)
_TAGS = 2**32


def urgency(product: Product, interest: float) -> tuple[int, float]:
    """Return the key by which a campaign's packets go; the last is the first to be given up.

    All summaries, then all peak lists; the peaks and then the spectra of those that stand out;
    then the same of the rest. Within each, the most interesting exposure leads.
    """
    if product <= Product.PEAK_LIST:
        return product - Product.SUMMARY, -interest
    return 2 + 2 * (interest < STANDS_OUT) + (product > Product.SETUP), -interest


def enlist(ladders: Sequence[Ladder]) -> list[Ladder]:
    """Number the exposures from 1, and give each a tag of its own, even if two are the same."""
    tags: dict[int, Ladder] = {}
    for ladder in ladders:
        tag = ladder.tag
        while tag in tags:
            tag = (tag + 1) % _TAGS
        tags[tag] = ladder
    mark = ladders[0].tag % 2**16  # the same, if a later pass finds more exposures
    return [
        ladder.enlisted(tag, number, mark, len(tags))
        for number, (tag, ladder) in enumerate(tags.items(), 1)
    ]


class _Purse:
    """The budget of each exposure so far, and what is left."""

    def __init__(self, ladders: Sequence[Ladder], budget_bytes: int) -> None:
        self.ladders, self.left = ladders, budget_bytes
        self.rungs = [one.rungs() for one in ladders]
        self.budgets = [0] * len(ladders)

    def grant(self, place: int, size_bytes: int) -> bool:
        """Raise a budget to a size, if there is enough left."""
        if (cost := max(size_bytes - self.budgets[place], 0)) > self.left:
            return False
        self.budgets[place] += cost
        self.left -= cost
        return True

    def grant_lists(self, order: Sequence[int]) -> bool:
        """Give all a summary, then all a list, ever finer. Say whether all are now exact."""
        steps = {place: [self.rungs[place].summary, *self.rungs[place].lists] for place in order}
        for step in range(max(map(len, steps.values()), default=0)):
            granted = [self.grant(one, steps[one][min(step, len(steps[one]) - 1)]) for one in order]
            if not all(granted):
                return False
        return True

    def close(self, place: int | None = None) -> list[list[Packet]]:
        """Give one exposure all that is left, and return the packets of each."""
        if place is not None:
            self.grant(place, self.budgets[place] + self.left)
        pairs = zip(self.ladders, self.budgets, strict=True)
        return [ladder.pack(budget) if budget else [] for ladder, budget in pairs]


def by_interest(
    ladders: Sequence[Ladder], interests: Sequence[float], budget_bytes: int
) -> list[list[Packet]]:
    """Return each exposure's packets, when the budget goes by `urgency`."""
    if budget_bytes < (least := sum(one.least_bytes for one in ladders)):
        lists = sum(one.rungs().of(Product.PEAK_LIST) for one in ladders)
        raise InputError(
            f"a budget of {budget_bytes:,} bytes is too small for {len(ladders):,} exposures: "
            f"the minimum is {least} bytes, for their summaries, and {lists} with exact peak lists"
        )
    purse = _Purse(ladders, budget_bytes)
    order = sorted(range(len(ladders)), key=lambda place: -interests[place])
    if not purse.grant_lists(order):
        return purse.close()
    steps = [(one, product) for one in order for product in (Product.PEAKS, Product.SPECTRUM)]
    for place, product in sorted(steps, key=lambda step: urgency(step[1], interests[step[0]])):
        # Some of the peaks are of use, and a part of a spectrum is not: another may still fit.
        if not purse.grant(place, purse.rungs[place].of(product)) and product is Product.PEAKS:
            return purse.close(place)
    for place in order:
        if purse.budgets[place] < purse.rungs[place].whole:
            return purse.close(place)
    failed = (one for one in order if not purse.grant(one, purse.rungs[one].everything))
    return purse.close(next(failed, None))


def as_asked(
    ladders: Sequence[Ladder], asked: Mapping[int, Product], budget_bytes: int
) -> list[list[Packet]]:
    """Return each exposure's packets: any lists that are lacking, then what is asked, in order."""
    purse = _Purse(ladders, budget_bytes)
    if not purse.grant_lists(list(asked)):
        return purse.close()
    steps = asked.items()
    failed = (one for one, what in steps if not purse.grant(one, purse.rungs[one].of(what)))
    return purse.close(next(failed, None))


def in_order(packings: Iterable[Sequence[Packet]], interests: Iterable[float]) -> list[Packet]:
    """Return all packets, the most urgent first."""
    pairs = zip(packings, interests, strict=True)
    keyed = [(urgency(one.product, interest), one) for own, interest in pairs for one in own]
    return [packet for _, packet in sorted(keyed, key=lambda pair: pair[0])]
