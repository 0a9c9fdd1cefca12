"""`quicklook reference`."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Context, Option

import quicklook as ql
from quicklook.cli import app
from quicklook.cli import options as o
from quicklook.cli.command import whole_number
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors.classification import ReferenceSet
    from tofcore.formats import ReadOptions

command = app.group(
    "Build, inspect and evaluate the reference sets that spectra are classified by."
)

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
    group: Annotated[
        str | None,
        Option(metavar="KEY", help="Take groups from this metadata key, or column of the list."),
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
        bool, Option("--leave-out", help="Leave out every class in turn, not just up to eight.")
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
    """Cross-validate a set, beside plain methods, and see what it makes of strangers."""
    from processors.classification.storage import BUILT_IN, is_reference, load_reference
    from quicklook.api.references import ON_A_BUILT_SET
    from quicklook.show import figures, terminal
    from quicklook.studies.reference import evaluation, plots, wording

    ion_counts = _ion_counts(ions) or evaluation.ION_COUNTS
    figures.check_plots(plot, html, force=force)
    if recipe.simulate or (file and not is_reference(file)):
        name = file.stem if file else "simulated"
        reference = _build(context, file, recipe, read_options, seed, name)
    else:
        refuse_unused(context, [one.name for one in fields(recipe)], ON_A_BUILT_SET)
        read_options.allow_only(() if file else ["polarity"], ON_A_BUILT_SET)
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
        lines = [*wording.summary_lines(result["reference"]), *wording.result_lines(result)]
        terminal.show(*(terminal.heading(*line) for line in lines), *wording.result_tables(result))
        terminal.show(*terminal.warnings_text(result["warnings"]))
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
    from processors.classification.storage import is_reference

    if recipe.select is None:
        refuse_unused(context, ["permutations"], "without --select")
    keeps_name = (recipe.simulate and not recipe.materials) or (source and is_reference(source))
    chosen = asdict(recipe) | {"name": recipe.name or (None if keeps_name else name)}
    return ql.build_reference(source, options, seed=seed, **chosen).set


def _ion_counts(texts: list[str] | None) -> list[int]:
    items = list(map(whole_number, o.split_commas(texts)))
    if not all(one.isdecimal() and len(one) < 10 and int(one) > 0 for one in items):
        raise BadParameter(
            f"--ions takes whole numbers from 1 to 999999999, not {','.join(items)!r}"
        )
    return sorted(set(map(int, items)))


def _print_summary(reference: "ReferenceSet", as_json: bool) -> None:
    from quicklook.api.references import Reference

    o.print_result(Reference(reference), as_json)
