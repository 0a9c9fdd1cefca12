"""`quicklook unmix`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions

_NAMES = "COLUMNS|FILE"
_FOR_THE_COMMAND = ("files", "plot", "out", "as_json", "force")


@with_read_options
def command(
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
    chosen = {name: value for name, value in locals().items() if name not in _FOR_THE_COMMAND}
    from quicklook.show.figures import check_plots
    from quicklook.show.terminal import show

    check_plots(plot, out, force=force)
    results = ql.unmix(files, **chosen)
    if as_json:
        for result in results:
            o.print_json(result.to_dict())
    else:
        show(results)
    if out:
        results.write(out, force)
    if plot:
        results.plot(plot, force=force)
