"""`make bench`: each piece of work beside its baseline, in one run."""

import os
import platform
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the `quicklook` command does

# Each is a module here with a function `measure`.
TOPICS = ("report", "peaks", "kernel", "live", "start", "growth", "hub", "posterior", "mixture")
SCENARIO = Path(__file__).resolve().parents[2] / "shared" / "scenarios" / "bench.toml"


def main(
    topics: Annotated[list[str] | None, typer.Argument(help=", ".join(TOPICS))] = None,
    scenario: Annotated[Path, typer.Option(exists=True, help="The workload.")] = SCENARIO,
) -> None:
    """Measure, and print medians and ratios."""
    from benchmarks.commands import ROOT, compile_bytecode
    from quicklook.service.kernel_uses import USES
    from quicklook.service.logs import configure_logs
    from quicklook.service.warm_up import compile_first
    from quicklook.show.table import Table
    from quicklook.show.terminal import progress, show

    if unknown := set(topics or ()) - set(TOPICS):
        raise typer.BadParameter(f"no topic {unknown.pop()!r}; choose from {', '.join(TOPICS)}")
    configure_logs("warning", as_json=False)
    compile_bytecode(ROOT)
    compile_first(USES)
    rows = [
        row
        for topic in progress(topics or TOPICS, "Measuring")
        for row in import_module(f"benchmarks.{topic}").measure(scenario)
    ]
    verdicts = {True: "met", False: "MISSED", None: ""}
    cells = [(r.work, r.ours, r.baseline, r.ratio, r.target, verdicts[r.met]) for r in rows]
    show(
        f"{scenario.name}; {os.cpu_count()} cores, {platform.machine()}, "
        f"Python {platform.python_version()}",
        Table(("Work", "Ours", "Baseline", "Ratio", "Target", ""), cells, left=(0, 2)),
    )


if __name__ == "__main__":
    typer.run(main)
