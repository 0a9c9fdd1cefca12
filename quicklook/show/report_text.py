"""Products and reports as text for the terminal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from quicklook.show.terminal import plain, table

Data = Mapping[str, Any]

_BLOCKS = " ▁▂▃▄▅▆▇█"
_SERIOUS_SCORE, _LIKELY_SCORE = 0.05, 0.5


def report_text(report: Data, most_peaks: int | None = 20) -> Iterator[RenderableType]:
    """Yield a report's parts, with only the strongest peaks."""
    name = report["label"] or report["source"]
    facts = [
        f"{report['origin']} data" if report["origin"] != "unknown" else None,
        f"{report['polarity']} ions" if report["polarity"] else None,
        f"{report['shots']:,} shots" if report["shots"] is not None else None,
        f"{report['total_counts']:,.0f} counts" if report["total_counts"] is not None else None,
        f"stopped when decided, {report['shots_saved']:,} shots saved"
        if report.get("shots_saved")
        else None,
    ]
    yield plain(name, "bold") + plain("  " + ", ".join(filter(None, facts)))
    yield from calibration_text(report)
    yield from classification_text(report)
    yield from mixture_text(report)
    yield from watch_text(report)
    yield from link_text(report.get("products", {}).get("telemetry", {}))
    if (peaks := report["peaks"]) is not None:
        yield from peaks_text(peaks, most_peaks)
    yield from warnings_text(report["warnings"])


def heading(name: str, text: str = "") -> Text:
    """Return a line that starts with a section's name."""
    return plain(f"{name:<12}", "bold cyan") + plain("").append(plain(text, "not bold default"))


def calibration_text(product: Data) -> Iterator[RenderableType]:
    """Yield the mass scale and how it was found."""
    if scale := product.get("calibration"):
        how = "refitted" if scale.get("refitted") else "as given"
        if scale.get("lines"):
            how += f" on {len(scale['lines'])} lines, residual {scale['residual_ppm']:.0f} ppm"
        yield heading(
            "Mass scale", f"offset {scale['offset']:.2f}, slope {scale['slope']:.3f}, {how}"
        )


def peak_list_text(product: Data, width: int) -> Iterator[RenderableType]:
    """Yield the onboard list as two rows of bars, one character for each mass that fits."""
    if not (rows := product.get("peak_list")):
        return
    masses = max(10, min(width - 13, len(rows["inorganic"])))
    sums = ", ".join(
        f"{sum(rows[key]):,.0f} {name}"
        for key, name in (
            ("inorganic", "inorganic"),
            ("organic", "organic"),
            ("high_mass", "above 300"),
        )
    )
    yield heading("Peak list", sums)
    top = math.log1p(max(1, *rows["inorganic"], *rows["organic"]))
    for side, colour in (("inorganic", "blue"), ("organic", "yellow")):
        bars = "".join(
            _BLOCKS[math.ceil(8 * math.log1p(max(n, 0)) / top - 1e-9)] for n in rows[side][:masses]
        )
        yield Text(f"  {side:<10}") + Text(bars, colour)
    ticks = "".join(f"{mass:<10}" for mass in range(10, masses - 2, 10))
    yield Text(f"  {'m/z':<10}{'1':<9}{ticks}".rstrip(), "dim")


def peaks_text(peaks: Sequence[Data], most: int | None) -> Iterator[RenderableType]:
    """Yield the strongest peaks, in order of mass."""
    shown = sorted(peaks, key=lambda peak: -peak["counts"])[:most]
    cut = f", the strongest {len(shown)} shown" if len(shown) < len(peaks) else ""
    yield heading("Peaks", f"{len(peaks)} found{cut}")
    if shown:
        rows = map(_peak_row, sorted(shown, key=lambda peak: peak["mz"] or 0))
        yield table(("m/z", "counts", "ions", "species", "flags"), rows, left=(3, 4))


def _peak_row(peak: Data) -> tuple[str, ...]:
    flags = peak.get("flags") or ()
    if peak.get("ions") is None:
        ions = "–"
    elif "saturated" in flags:
        ions = f"≥ {peak['ions']:,.0f}"
    else:
        ions = _with_error(peak["ions"], peak.get("ions_sigma"), ",.0f")
    return (
        _with_error(peak["mz"], peak.get("mz_sigma"), ".5f"),
        f"{peak['counts']:,.0f}",
        ions,
        _species(peak.get("species") or ()),
        ", ".join(flags),
    )


def _species(candidates: Sequence[Data]) -> str:
    """Name the best candidate and a serious rival; mark a mere guess with a question mark."""
    names = [one["formula"] for one in candidates[:2] if one["score"] >= _SERIOUS_SCORE]
    if candidates and candidates[0]["score"] < _LIKELY_SCORE:
        return ", ".join(f"{name}?" for name in names or [candidates[0]["formula"]])
    return ", ".join(names)


def _with_error(value: float | None, sigma: float | None, form: str) -> str:
    if value is None:
        return "–"
    return f"{value:{form}}" + ("" if sigma is None else f" ± {sigma:{form}}")


def classification_text(product: Data) -> Iterator[RenderableType]:
    """Yield the label, its rivals and the reference set's origin."""
    if not (found := product.get("classification")):
        return
    state = ", decided" if found.get("decided") else ""
    ranked = sorted(found["probabilities"].items(), key=lambda item: -item[1])
    rivals = [f"{name} {p:.1%}" for name, p in ranked[:3] if name != found["label"] and p >= 0.001]
    line = heading("Class") + plain(found["label"], "bold green")
    line += plain(f" {found['probability']:.1%}{state}", "not bold default")
    yield line + plain("; then " + ", ".join(rivals) if rivals else "", "not bold default")
    if reference := found.get("reference"):
        origin = "" if reference["origin"] == "unknown" else f" ({reference['origin']} spectra)"
        yield plain(f"{'':<12}against {reference['name']}{origin}", "dim")


def mixture_text(product: Data) -> Iterator[RenderableType]:
    """Yield the largest fractions."""
    if not (mixture := product.get("mixture")):
        return
    if mixture.get("explained") is False:
        yield heading("Mixture", "not explained by the reference set")
        return
    ranked = sorted(mixture["fractions"].items(), key=lambda item: -item[1]["fraction"])
    parts = [
        f"{name} {_with_error(one['fraction'], one['sigma'], '.2f')}"
        for name, one in ranked[:3]
        if one["fraction"] >= 0.01
    ]
    yield heading("Mixture", ", ".join(parts) + " of the signal")


def watch_text(product: Data) -> Iterator[RenderableType]:
    """Yield how far each watched ion is from its precision."""
    for ion in product.get("watch") or ():
        now = "no signal yet" if ion["precision"] is None else f"±{100 * ion['precision']:.3g}%"
        more = ion["more_shots"]
        left = "" if more is None else f": {more:,} more shots" if more else ": reached"
        wanted = f"±{100 * ion['wanted_precision']:.3g}%"
        yield heading("Watch", f"{ion['formula']} {now}, wanted {wanted}{left}")


def link_text(product: Data) -> Iterator[RenderableType]:
    """Yield what the telemetry link has done with its bytes."""
    if link := product.get("link"):
        parts = [
            f"{link[f'{key}_bytes']:,} {key}" for key in ("sent", "backlog", "lost", "dropped")
        ]
        yield heading("Link", "bytes: " + ", ".join(parts))


def warnings_text(warnings: Sequence[str]) -> Iterator[RenderableType]:
    """Yield each warning."""
    for warning in warnings:
        yield plain(f"warning: {warning}", "yellow")
