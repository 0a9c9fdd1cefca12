"""The sentences and tables that the terminal and the page both show."""

from collections.abc import Iterator, Mapping
from typing import Any

from processors.classification.features import KINDS
from quicklook.show.table import Table

Data = Mapping[str, Any]


def summary_lines(summary: Data) -> Iterator[tuple[str, str]]:
    """Yield a heading and a line for each fact about a set."""
    origin = "" if summary["origin"] == "unknown" else f"{summary['origin']} "
    groups = f" in {summary['groups']} groups" if summary["groups"] else ""
    ions = summary["median_ions"]
    yield "Reference", f"{summary['name']}, from {summary['source']}"
    yield (
        "Spectra",
        f"{summary['spectra']} {origin}spectra of {len(summary['classes'])} classes{groups}; "
        f"{summary['polarity'] or 'unknown'} polarity; "
        + (f"median {ions:,.0f} ions" if ions else "values that are not counts"),
    )
    yield "Classes", ", ".join(f"{name} ({size})" for name, size in summary["classes"].items())
    low, high = summary["mass_range"]
    kind = KINDS[summary["features"]]
    yield "Features", f"{kind} from m/z {low:.1f} to {high:.1f}; {summary['feature_count']} in use"
    if chosen := summary["selection"]:
        test = f"p = {chosen['p_value']:.3g} in {chosen['permutations']} permutations"
        listed = ", ".join(chosen["features"])
        yield "Selected", f"{listed}; Wilks' Λ = {chosen['wilks_lambda']:.3g}, {test}"


def result_lines(result: Data) -> Iterator[tuple[str, str]]:
    """Yield a heading and a line for each main figure of an evaluation."""
    how = result["settings"]
    yield "Folds", f"{how['folds']}, by {'group' if how['by_group'] else 'spectrum'}"
    yield (
        "Cohen's κ",
        f"{_kappa(result['kappa'])} by nearest class, {_kappa(result['kappa_with_unknown'])} with "
        f"unknown as an error; the paper's method: {_kappa(result['baseline']['kappa'])}",
    )
    yield "Components", f"{result['components_above_noise']} above the noise"


def result_tables(result: Data) -> Iterator[Table]:
    """Yield accuracy against ion count, the confusion matrix, and any classes left out."""
    yield Table(
        ["ions", "accuracy", "ECE", "unknown", "paper's accuracy", "paper's ECE"],
        [
            [
                f"{one['ions']:,}" if "ions" in one else "whole",
                f"{one['accuracy']:.3f}",
                f"{one['calibration_error']:.3f}",
                f"{one['unknown']:.1%}",
                f"{one['baseline']['accuracy']:.3f}",
                f"{one['baseline']['calibration_error']:.3f}",
            ]
            for one in (*result["by_ions"], result)
        ],
        title="Held-out spectra, thinned; ECE is the expected calibration error",
    )
    classes = list(enumerate(result["classes"], 1))
    yield Table(
        ["", *(str(number) for number, _ in classes)],
        [
            [f"{number} {name}", *(count or "·" for count in row)]
            for (number, name), row in zip(classes, result["confusion"], strict=True)
        ],
        title="Confusion on whole spectra: a row for each true class, a column for each nearest",
    )
    if result["left_out"]:
        yield Table(
            ["class", "unknown", "named, but flagged as unfamiliar"],
            [
                [one["label"], f"{one['unknown']:.0%}", f"{one['unfamiliar']:.0%}"]
                for one in result["left_out"]
            ],
            title="Each class against a set made without it",
        )


def _kappa(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.3f}"
