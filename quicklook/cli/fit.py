"""`quicklook fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions


@with_read_options
def command(
    context: Context,
    file: Annotated[Path, Argument(help="A spectrum or an event file.")],
    mass: Annotated[
        float | None, Option(metavar="M", help="Fit the lines around this m/z.")
    ] = None,
    species: Annotated[
        list[str] | None,
        Option(metavar="FORMULAS", help="Fit these ions at their known spacing, as in 13C,CH."),
    ] = None,
    ratio: Annotated[
        str | None, Option(metavar="A/B", help="Give the posterior of a ratio, as in 25Mg/24Mg.")
    ] = None,
    lines: Annotated[
        int | None, Option(help="Fit this many lines; by default the evidence decides.")
    ] = None,
    window: Annotated[float, Option(help="Fit this many u to either side of the mass.")] = 0.5,
    prior: Annotated[
        str, Option(metavar="flat|log", help="Flat in a line's ions, or in log(ions + 1).")
    ] = "flat",
    background: Annotated[
        float | None, Option(help="The background in ions a bin, if it is known.")
    ] = None,
    scale_error: Annotated[
        float | None, Option(metavar="PPM", help="How far the mass scale may be off at --species.")
    ] = None,
    steps: Annotated[int, Option(help="Steps of each of the four chains, at least.")] = 10_000,
    seed: o.Seed = None,
    recalibrate: Annotated[bool, Option(help="Refit the mass scale on known lines.")] = True,
    calibration_lines: Annotated[
        list[str] | None, Option(metavar="FORMULAS", help="Calibrate on these, as in H,CH3,Na.")
    ] = None,
    line_shape: Annotated[
        str, Option(help="auto, gaussian, gauss-lorentz, chen or tailed.")
    ] = "auto",
    plot: Annotated[
        Path | None, Option("--plot", "--out", help="Draw the fit: a .png, .svg or .pdf file.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Give posteriors of the lines at a mass, or of an isotope ratio, through the dead time."""
    import json
    from dataclasses import asdict

    from processors import Settings
    from processors.posterior import FitRequest, fit_posteriors
    from quicklook.api.option_scope import check_read_options
    from quicklook.show.figures import check_plots, save_figure
    from quicklook.show.fit_plot import fit_figure
    from quicklook.show.fit_text import fit_text
    from quicklook.show.terminal import show
    from tofcore.files.writing import provenance
    from tofcore.formats import read_spectrum

    request = FitRequest(
        mass=mass,
        species=o.ion_names(species),
        ratio=ratio and ",".join(o.ion_names([ratio])),
        lines=lines,
        window=window,
        prior=prior,
        background=background,
        scale_error=scale_error,
        steps=steps,
        seed=seed or 0,
    )
    choices: dict[str, Any] = {
        "recalibrate": recalibrate,
        "calibration_lines": o.ion_names(calibration_lines),
        "line_shape": line_shape,
    }
    o.check_calibration_lines(recalibrate, calibration_lines)
    if not request.named:
        refuse_unused(context, ["scale_error"], "without --species or --ratio")
    check_plots(plot, force=force)
    check_read_options(read_options, [file])
    posteriors = fit_posteriors(read_spectrum(file, read_options), request, Settings(**choices))
    record = provenance(str(file), asdict(request) | choices)
    report = record | posteriors.summary
    if as_json:
        o.print_json(report)
    else:
        show(*fit_text(report))
    if plot:
        save_figure(fit_figure(posteriors, file.name), plot, force, json.dumps(record))
