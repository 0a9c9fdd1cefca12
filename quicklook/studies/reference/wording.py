"""The sentences and tables that the terminal and the page both show."""

from collections.abc import Iterator, Mapping
from typing import Any

from processors.classification.features import KINDS
from quicklook.show.shares import share_text
from quicklook.show.table import Table

Data = Mapping[str, Any]
PEERS = {"logistic": "logistic regression", "shrinkage_lda": "shrinkage LDA"}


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
    if needed := summary["ions_needed"]:
        yield "Deciding", f"takes at least {needed:,.0f} ions, by when a stranger should show"
    if chosen := summary["selection"]:
        test = f"p = {chosen['p_value']:.3g} in {chosen['permutations']} permutations"
        listed = ", ".join(chosen["features"])
        yield "Selected", f"{listed}; Wilks' Λ = {chosen['wilks_lambda']:.3g}, {test}"


def suspect_tables(summary: Data) -> Iterator[Table]:
    """Yield the spectra that look mislabelled, if there are any."""
    if suspects := summary["suspects"]:
        rows = [(s["name"], s["label"], s["looks_like"], share_text(s["share"])) for s in suspects]
        columns = "spectrum", "labelled", "lies towards", "share of the way"
        yield Table(columns, rows, (0, 1, 2), title="Suspect labels")


def result_lines(result: Data) -> Iterator[tuple[str, str]]:
    """Yield a heading and a line for each main figure of an evaluation."""
    how = result["settings"]
    yield "Folds", f"{how['folds']}, by {'group' if how['by_group'] else 'spectrum'}"
    yield (
        "Cohen's κ",
        f"{_kappa(result['kappa_with_unknown'])} with unknown as an error, "
        f"{_kappa(result['kappa'])} by nearest class",
    )
    others = {"the paper's method": result["baseline"]}
    others |= {name: result["peers"][key] for key, name in PEERS.items()}
    yield "κ of peers", ", ".join(f"{name} {_kappa(one['kappa'])}" for name, one in others.items())
    live = result["decisions"]
    span = f"live, within {live['exposure_ions']:,.0f} ions"
    yield "Members", f"{span}: {_decided(live['members'])}"
    if live["members_of_new_groups"]:
        yield (
            "New groups",
            f"members from a group left out: {_decided(live['members_of_new_groups'])}",
        )
    if (strangers := live["strangers_decided"]) is None:
        yield "Strangers", "not tried: leaving a class out takes three classes"
    else:
        tried = f"{len(result['left_out'])} of {len(result['classes'])} classes left out in turn"
        yield "Strangers", f"{span}: {share_text(strangers)} decided as a member, with {tried}"
    yield "Components", f"{result['components_above_noise']} above the noise"


def result_tables(result: Data) -> Iterator[Table]:
    """Yield accuracy against ion count, the confusion matrix, classes left out, and suspects."""
    yield Table(
        ["ions", "accuracy", "ECE", "unknown", "logistic", "LDA", "paper's", "paper's ECE"],
        [
            [
                f"{one['ions']:,}" if "ions" in one else "whole",
                f"{one['accuracy']:.3f}",
                f"{one['calibration_error']:.3f}",
                f"{one['unknown']:.1%}",
                *(f"{one['peers'][name]['accuracy']:.3f}" for name in PEERS),
                f"{one['baseline']['accuracy']:.3f}",
                f"{one['baseline']['calibration_error']:.3f}",
            ]
            for one in (*result["by_ions"], result)
        ],
        title="Accuracy on held-out spectra, thinned; ECE is the expected calibration error",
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
        shares = "decided", "unknown", "unfamiliar"
        yield Table(
            ["class", "nearest", "decided live", "whole: unknown", "unfamiliar"],
            [
                [one["label"], one["taken_for"], *(share_text(one[key]) for key in shares)]
                for one in result["left_out"]
            ],
            (0, 1),
            title="Each class against a set made without it",
        )
    yield from suspect_tables(result["reference"])


def _decided(members: Data) -> str:
    text = f"{share_text(members['right'])} decided rightly, {members['wrong']:.1%} wrongly"
    if members["median_ions"] is None:
        return text
    half, most = members["median_ions"], members["ions_for_nine_in_ten"]
    return f"{text}; half of those by {half:,.0f} ions, nine in ten by {most:,.0f}"


def _kappa(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.3f}"
