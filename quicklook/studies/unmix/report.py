"""The results of `unmix` for the terminal and as a table."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from quicklook.show.report_text import warnings_text
from quicklook.show.terminal import plain, table
from tofcore.files.writing import write_table

Result = Mapping[str, Any]

_MOST_COLUMNS = 7
_MOST_CHANNELS = 40


def unmix_text(results: Sequence[Result]) -> Iterator[RenderableType]:
    """Yield the fractions, any pattern that was found from a prior, and the warnings."""
    solved = [one for one in results if one["fractions"]]
    if solved:
        yield plain("Fractions of the signal, not of the mass", "bold")
        yield _fractions(solved)
        first = solved[0]
        if reference := first.get("reference"):
            yield plain(f"Against {reference['name']} ({reference['origin']} spectra).", "dim")
        else:
            yield plain(f"Bootstrap errors, from: {'; '.join(first['errors'])}.", "dim")
        for name, pattern in first.get("patterns", {}).items():
            if pattern["prior_only"]:
                yield plain(f"\nThe pattern of {name}, found from its prior", "bold")
                yield _pattern(first["channels"], pattern)
    yield from warnings_text([f"{r['name']}: {text}" for r in results for text in r["warnings"]])


def write_fractions(
    path: Path, results: Sequence[Result], header: Mapping[str, Any], force: bool
) -> None:
    """Write a row for each component of each mixture."""
    rows = (
        (one["name"], name, own["fraction"], own["sigma"], one["explained"], one["misfit"])
        for one in results
        for name, own in (one["fractions"] or {}).items()
    )
    columns = ("mixture", "component", "signal_fraction", "sigma", "explained", "misfit")
    write_table(path, columns, rows, header, force)


def _fractions(results: Sequence[Result]) -> RenderableType:
    names = list(results[0]["fractions"])
    if len(names) <= _MOST_COLUMNS:
        rows = [[_cell(one["fractions"][name]) for name in names] for one in results]
        left = [0]
    else:
        names, left = ["largest components"], [0, 1]
        rows = [[_largest(one["fractions"])] for one in results]
    return table(
        ("mixture", *names, "left over", "entropy"),
        (
            (
                one["name"],
                *row,
                f"{one['misfit']:.1%}",
                f"{one['diagnostics']['fraction_entropy']:.2f}",
            )
            for one, row in zip(results, rows, strict=True)
        ),
        left,
    )


def _largest(fractions: Mapping[str, Result]) -> str:
    ranked = sorted(fractions.items(), key=lambda item: -item[1]["fraction"])[:4]
    return ", ".join(f"{name} {_cell(own)}" for name, own in ranked if own["fraction"] >= 0.01)


def _cell(own: Result) -> str:
    return f"{own['fraction']:.3f} ± {own['sigma']:.3f}"


def _pattern(channels: Sequence[str], pattern: Result) -> RenderableType:
    shares = pattern["shares"]
    strongest = sorted(range(len(shares)), key=lambda row: -shares[row])[:_MOST_CHANNELS]
    rows = (
        (channels[row], f"{shares[row]:.4f} ± {pattern['sigma'][row]:.4f}")
        for row in sorted(strongest)
        if shares[row] > 0
    )
    return table(("channel", "share"), rows)
