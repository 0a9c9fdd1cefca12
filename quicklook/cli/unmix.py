"""`quicklook unmix`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions

_NAMES = "COLUMNS|FILE"


@with_read_options
def command(
    context: Context,
    files: Annotated[
        list[Path], Argument(help="Tables with a row for each channel, or else spectra.")
    ],
    pure: Annotated[
        list[str] | None,
        Option(metavar=_NAMES, help="Components measured alone, as in N2,CH4 or soil=479-*."),
    ] = None,
    prior: Annotated[
        list[str] | None,
        Option(metavar=_NAMES, help="Components whose pattern is only roughly known."),
    ] = None,
    mixtures: Annotated[
        list[str] | None, Option(metavar=_NAMES, help="By default, all the other columns.")
    ] = None,
    relative_error: Annotated[
        float | None,
        Option(min=1e-6, max=1, help="Of each value that has no sigma column, as in 0.02."),
    ] = None,
    resamples: Annotated[int, Option(min=2, max=10_000, help="For a table's errors.")] = 100,
    seed: o.Seed = None,
    reference: Annotated[
        Path | None, Option(help="For spectra: a reference set in place of the simulated minerals.")
    ] = None,
    recalibrate: Annotated[bool, Option(help="For spectra: refit the mass scale.")] = True,
    plot: Annotated[
        Path | None, Option(help="Draw the mixtures on the LDA plane: .png, .svg or .pdf.")
    ] = None,
    out: Annotated[Path | None, Option(help="Write the fractions as CSV.")] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Find what fraction of the signal (not of the mass) each component gives.

    With --pure or --prior the files are tables: the channel first, then a column for each
    measurement, and NAME_sigma for its errors if they are known. Without, they are spectra or peak
    lists, and the components are the classes of a reference set.
    """
    from processors import Settings
    from quicklook.api.option_scope import FOR_TABLES, check_read_options
    from quicklook.show.figures import check_plots, save_figure
    from quicklook.show.terminal import show
    from quicklook.studies.unmix.experiment import read_experiment
    from quicklook.studies.unmix.plots import reference_figure, table_figure
    from quicklook.studies.unmix.report import unmix_text, write_fractions
    from quicklook.studies.unmix.results import unmix_spectra, unmix_table
    from tofcore import InputError
    from tofcore.files.writing import provenance

    if relative_error is not None and not relative_error > 0:
        raise BadParameter("--relative-error must be a number above 0")
    if (pure or prior) and reference:
        raise BadParameter("give the components by --pure and --prior, or by --reference, not both")
    if not (pure or prior) and (mixtures or relative_error):
        raise BadParameter("--mixtures and --relative-error are for tables: give --pure or --prior")
    check_plots(plot, out, force=force)

    experiment = None
    if pure or prior:
        read_options.allow_only(FOR_TABLES, "on a table of components")
        refuse_unused(context, ["recalibrate"], "on a table of components")
        roles = {"pure": _entries(pure), "priors": _entries(prior), "mixtures": _entries(mixtures)}
        experiment = read_experiment(
            files, **roles, relative_error=relative_error, options=read_options
        )
        unmixed = list(unmix_table(experiment, resamples, seed or 0))
        used = roles | {"relative_error": relative_error, "resamples": resamples, "seed": seed or 0}
    else:
        refuse_unused(context, ["resamples"], "on spectra; it is for a table's errors")
        check_read_options(read_options, files)
        settings = Settings(reference=reference, recalibrate=recalibrate)
        try:
            unmixed = list(unmix_spectra(files, read_options, settings))
        except InputError as error:
            hint = "for a table of components and mixtures, name the components with --pure"
            raise InputError(f"{error} ({hint})") from error
        used = settings.as_dict()

    results = [one.result for one in unmixed]
    record = provenance(", ".join(map(str, files)), used)
    if as_json:
        for result in results:
            o.print_json(result | record)
    else:
        show(*unmix_text(results))
    if out:
        write_fractions(out, results, record, force)
    if plot:
        figure = table_figure(experiment, unmixed) if experiment else reference_figure(unmixed)
        save_figure(figure, plot, force, record["source"])


def _entries(values: list[str] | None) -> tuple[str, ...]:
    """Split at commas, but not the name of a file."""
    return tuple(
        entry
        for value in values or ()
        for entry in (
            [value] if len(value) < 250 and Path(value).is_file() else o.split_commas([value])
        )
    )
