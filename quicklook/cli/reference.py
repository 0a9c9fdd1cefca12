"""`quicklook reference`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Context, Option

from quicklook.cli import options as o
from quicklook.cli.app import group
from quicklook.cli.command import whole_number
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors.classification import ReferenceSet
    from tofcore.formats import ReadOptions

command = group("Build, inspect and evaluate the reference sets that spectra are classified by.")

_SOURCES = "LABELS.csv (file,label[,group]), a peak table, an archive or a scenario."


@dataclass(frozen=True, slots=True)
class _Recipe:
    """The options that say how a set is made."""

    features: Annotated[
        str, Option(metavar="KIND", help="auto, onboard, integer, projection or peaks.")
    ] = "auto"
    select: Annotated[
        int | None, Option(min=1, max=100, help="Keep this many features, by Wilks' lambda.")
    ] = None
    permutations: Annotated[
        int, Option(min=1, max=100_000, help="Shuffles in the test of that selection.")
    ] = 199
    labels: Annotated[
        Path | None, Option(help="name,label[,group] for a table's columns or an archive's ids.")
    ] = None
    simulate: Annotated[
        bool, Option("--simulate", help="Take the spectra from the simulator, not from a file.")
    ] = False
    materials: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Simulate these, not the 19 minerals.")
    ] = None
    spots: Annotated[
        int | None, Option(min=1, max=5000, help="Simulated spectra a class; 40 by default.")
    ] = None
    recalibrate: Annotated[bool, Option(help="Refit each mass scale on known lines.")] = True
    name: Annotated[str | None, Option(help="What reports call the set.")] = None


_with_recipe = o.option_group("recipe", _Recipe)


@command.command()
@_with_recipe
@with_read_options
def build(
    context: Context,
    out: Annotated[Path, Option(help="The file to write, such as alloys.npz.")],
    source: Annotated[Path | None, Argument(help=_SOURCES)] = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    recipe: _Recipe,
    read_options: "ReadOptions",
) -> None:
    """Make a reference set from labelled spectra, for use with --reference."""
    from processors.classification import save_reference
    from tofcore.files.writing import check_writable

    check_writable(out, force)
    reference = _build(context, source, recipe, read_options, seed, out.stem)
    save_reference(reference, out, force)
    _print_summary(reference, as_json)


@command.command()
def show(
    file: Annotated[Path | None, Argument(help="By default the built-in set.")] = None,
    as_json: o.Json = False,
) -> None:
    """Say what a reference set holds and where it came from."""
    from processors.classification import load_reference

    _print_summary(load_reference(file), as_json)


@command.command()
@_with_recipe
@with_read_options
def evaluate(
    context: Context,
    file: Annotated[
        Path | None, Argument(help=f"A reference set, by default the built-in one; or {_SOURCES}")
    ] = None,
    folds: Annotated[
        int, Option(min=2, max=100, help="Up to ten groups are left out singly instead.")
    ] = 5,
    groups: Annotated[bool, Option(help="Keep each group on one side of every split.")] = True,
    ions: Annotated[
        list[str] | None, Option(metavar="COUNTS", help="Thin to these, as in 300,1000.")
    ] = None,
    leave_out: Annotated[
        bool, Option("--leave-out", help="Also see whether each class, left out, is unknown.")
    ] = False,
    plot: Annotated[Path | None, Option(help="Write the plots as PNG, SVG or PDF.")] = None,
    html: Annotated[Path | None, Option(help="Write figures and plots as one page.")] = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    recipe: _Recipe,
    read_options: "ReadOptions",
) -> None:
    """Cross-validate a set, beside the method of Silén et al."""
    from processors.classification.storage import BUILT_IN, is_reference, load_reference
    from quicklook.show import figures, terminal
    from quicklook.studies.reference import evaluation, plots, wording

    ion_counts = _ion_counts(ions) or evaluation.ION_COUNTS
    figures.check_plots(plot, html, force=force)
    if recipe.simulate or (file and not is_reference(file)):
        name = file.stem if file else "simulated"
        reference = _build(context, file, recipe, read_options, seed, name)
    else:
        why = "on a set that is already built; give its source to try other options"
        refuse_unused(context, [one.name for one in fields(recipe)], why)
        read_options.allow_only(() if file else ["polarity"], why)
        reference = load_reference(file or BUILT_IN[read_options.polarity or "positive"])
    if groups and reference.training.has_few_groups:
        refuse_unused(context, ["folds"], "on so few groups, each of which is left out in turn")
    result = evaluation.evaluate(
        reference,
        folds=folds,
        by_group=groups,
        ion_counts=ion_counts,
        leave_out=leave_out,
        seed=seed or 0,
        progress=terminal.progress,
    )
    if as_json:
        o.print_json(result)
    else:
        _print_lines([*wording.summary_lines(result["reference"]), *wording.result_lines(result)])
        for table in wording.result_tables(result):
            terminal.show("", terminal.plain(table.title, "bold"))
            terminal.show(terminal.table(table.columns, table.rows))
        _print_warnings(result)
    if plot:
        figures.save_figure(plots.evaluation_figure(result), plot, force, result["source"])
    if html:
        plots.write_evaluation_page(result, html, force)


def _build(
    context: Context,
    source: Path | None,
    recipe: _Recipe,
    options: "ReadOptions",
    seed: int | None,
    name: str,
) -> "ReferenceSet":
    from processors import Settings
    from processors.classification import build_reference
    from quicklook.show.terminal import progress

    if recipe.simulate == (source is not None):
        raise BadParameter("give either a source of labelled spectra or --simulate")
    if recipe.select is None:
        refuse_unused(context, ["permutations"], "without --select")
    if source is None:
        from quicklook.studies.reference import simulated

        refuse_unused(context, ["labels"], "with --simulate")
        options.allow_only(("instrument", "shots", "polarity"), "with --simulate")
        materials = o.split_commas(recipe.materials)
        name = name if materials else simulated.NAME
        samples = simulated.simulated_samples(
            materials,
            recipe.spots or simulated.SPOTS,
            options.shots or simulated.SHOTS,
            options.polarity or "positive",
            options.instrument,
            seed or 0,
        )
    elif recipe.materials or recipe.spots:
        raise BadParameter("--materials and --spots go with --simulate")
    else:
        from quicklook.studies.reference.sources import read_samples

        samples = read_samples(source, options, recipe.labels, seed)
    return build_reference(
        samples,
        name=recipe.name or name,
        source=str(source or "the simulator"),
        features=recipe.features,
        select=recipe.select,
        permutations=recipe.permutations,
        seed=seed or 0,
        settings=Settings(recalibrate=recipe.recalibrate),
        progress=progress,
    )


def _ion_counts(texts: list[str] | None) -> list[int]:
    items = list(map(whole_number, o.split_commas(texts)))
    if not all(one.isdecimal() and len(one) < 10 and int(one) > 0 for one in items):
        raise BadParameter(
            f"--ions takes whole numbers from 1 to 999999999, not {','.join(items)!r}"
        )
    return sorted(set(map(int, items)))


def _print_summary(reference: "ReferenceSet", as_json: bool) -> None:
    from quicklook.studies.reference.summary import summarize
    from quicklook.studies.reference.wording import summary_lines

    summary = summarize(reference)
    if as_json:
        o.print_json(summary)
    else:
        _print_lines(summary_lines(summary))
        _print_warnings(summary)


def _print_lines(lines: Iterable[tuple[str, str]]) -> None:
    from quicklook.show import report_text, terminal

    terminal.show(*(report_text.heading(*line) for line in lines))


def _print_warnings(result: Mapping[str, Any]) -> None:
    from quicklook.show import report_text, terminal

    terminal.show(*report_text.warnings_text(result["warnings"]))
