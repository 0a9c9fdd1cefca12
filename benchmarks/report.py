"""A whole report, in a process that is running and as a command, against the first release.

That release is taken from git's history, and runs on the same libraries.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.commands import QUICKLOOK, ROOT, compile_bytecode
from benchmarks.harness import Row, faster_row, median_seconds
from sim import simulate_material
from tofcore import write_spectrum

RELEASE = "0c92e1d"
_MINERALS = ("olivine", "albite", "dolomite", "hypersthene", "orthoclase")
_SHOTS = 120_000
_REPORTER = """
import sys
from processors import analyze
from tofcore import read_spectrum

spectra = [read_spectrum(path) for path in sys.argv[1:]]
for _ in sys.stdin:
    print([len(analyze(one)["peaks"]) for one in spectra], flush=True)
"""


def measure(scenario: Path) -> list[Row]:
    """The scenario is not used: its lines are no material's, so it has no mixture to speak of."""
    packed = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if packed.returncode:
        return [Row("A whole report", "not measured", f"this checkout lacks commit {RELEASE}")]
    with tempfile.TemporaryDirectory() as folder:
        old, files = Path(folder, "release"), [Path(folder, f"{one}.csv") for one in _MINERALS]
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as tar:
            tar.extractall(old, filter="data")
        compile_bytecode(old)
        for seed, file in enumerate(files):
            write_spectrum(simulate_material(file.stem, _SHOTS, seed).spectrum(), file)
        with _reporter(ROOT, files) as ours, _reporter(old, files) as theirs:
            ours_s, old_s = (one / len(files) for one in median_seconds(ours, theirs, repeats=9))
        commands = (partial(_analyze, tree, files[0]) for tree in (ROOT, old))
        command_s, old_command_s = median_seconds(*commands, repeats=9)
    return [
        faster_row(f"A whole report on a mineral, {_SHOTS:,} shots", ours_s, RELEASE, old_s, 3),
        faster_row("`analyze` on one file, as a process", command_s, RELEASE, old_command_s, 2),
    ]


@contextmanager
def _reporter(tree: Path, files: list[Path]) -> Iterator[Callable[[], None]]:
    """Yield what has a process of this tree report on all the files."""
    command: list[str | Path] = [sys.executable, "-c", _REPORTER, *files]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=tree, env=_in(tree)) as process:

        def report() -> None:
            assert process.stdin and process.stdout
            process.stdin.write(b"\n")
            process.stdin.flush()
            if not process.stdout.readline():
                raise RuntimeError(f"the code in {tree} gave no report")

        yield report


def _analyze(tree: Path, file: Path) -> None:
    command = [*QUICKLOOK, "analyze", str(file)]
    subprocess.run(command, cwd=tree, env=_in(tree), capture_output=True, check=True)


def _in(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree)}
