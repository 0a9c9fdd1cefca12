"""The list of wanted exposures: as `rank` writes it, and as a later pass reads it."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from processors.telemetry.campaign.allocation import ASKABLE
from processors.telemetry.ground.roll import Entry
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Product, tag_text
from quicklook.studies.reference.label_list import tidy
from tofcore import InputError
from tofcore.errors import suggest
from tofcore.formats import table as tables

_KEYS = ("tag", "exposure", "label")
_SEND = {str(product): product for product in ASKABLE}
_NOTHING = ("nothing", "none", "no")


def most_wanted_first(entries: Iterable[Entry]) -> list[Entry]:
    """Return the exposures by falling interest."""
    return sorted(entries, key=lambda one: -one.interest.score)


def ranked(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """Return a record for each exposure, in this order."""
    return [
        {
            "rank": rank,
            "exposure": one.number,
            "label": one.label,
            "send": _NOTHING[0] if one.holds == str(Product.SPECTRUM) else str(Product.SPECTRUM),
            "interest": round(one.interest.score, 2),
            "reason": one.interest.reason,
            "total_counts": one.total_counts,
            "shots": one.shots,
            "class": one.classification,
            "alarms": one.alarms,
            "ground_has": one.holds,
            "packets_received": one.received,
            "packets_sent": one.packets,
            "x_um": one.position and one.position.x_um,
            "y_um": one.position and one.position.y_um,
            "origin": one.origin,
            "tag": None if one.tag is None else tag_text(one.tag),
        }
        for rank, one in enumerate(entries, 1)
    ]


class WantedList:
    """Rows that each name an exposure by its `tag`, else its number, else its `label`."""

    def __init__(self, path: Path) -> None:
        self._table = table = tables.read_table(path, (*_KEYS, "send", "reason", "total_counts"))
        self._columns = {key: at for key in _KEYS if (at := table.find(key)) is not None}
        if not self._columns:
            table.column("exposure", *_KEYS)
        send = table.find("send")
        self._rows = [(row, self._product(row, send)) for row in table.rows]

    def among(self, ladders: Sequence[Ladder]) -> dict[int, Product]:
        """Return what is asked of each exposure, by its place, in the order of the rows."""
        places: dict[tuple[str, str], list[int]] = {}
        for place, one in enumerate(ladders):
            names = tag_text(one.tag), str(one.number), tidy(one.listing.label)
            for key in zip(_KEYS, names, strict=True):
                places.setdefault(key, []).append(place)
        asked: dict[int, Product] = {}
        for row, product in self._rows:
            if product is not None:
                place = self._place(row, places)
                asked[place] = max(product, asked.get(place, product))
        return asked

    def _product(self, row: tables.Row, column: int | None) -> Product | None:
        word = "-".join(row.cells[column].lower().split()) if column is not None else ""
        if word and word not in (*_SEND, *_NOTHING):
            cause = f"cannot send {word!r:.60}: {suggest(word, [*_SEND, _NOTHING[0]])}"
            raise InputError(cause, self._table.path, row.line)
        return _SEND.get(word) if word else Product.SPECTRUM

    def _place(self, row: tables.Row, places: dict[tuple[str, str], list[int]]) -> int:
        named = [(key, at) for key, at in self._columns.items() if row.cells[at]]
        if not named:
            raise InputError("has no tag, exposure or label", self._table.path, row.line)
        key, column = named[0]
        name = tidy(row.cells[column])
        name = f"{self._table.number(row, column):g}" if key == "exposure" else name
        if len(found := places.get((key, name.lower() if key == "tag" else name), [])) != 1:
            what = "number" if key == "exposure" else key
            cause = f"{len(found) or 'none'} of the exposures have the {what} {name!r:.100}"
            hint = "; give the inputs and options of the first pass" * (not found)
            raise InputError(cause + hint, self._table.path, row.line)
        return found[0]
