"""A tutorial's steps, read from its page, so that its pictures and tests run what it shows."""

import ast
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1]
TUTORIALS = DOCS / "tutorials"
MEASUREMENTS = {
    "test_run455.csv": "mr-tof-run/run455.csv",
    "cu_grid.h5": "phi-cu-grid/cu_grid.h5",
    "ti_standard_01.crd": "rims-ti/ti_standard_01.crd",
    "ti_standard_01.json": "rims-ti/ti_standard_01.json",
}
"""What the pages call each real file, and where it lies in the folder of measurements."""


@dataclass(frozen=True, slots=True)
class Step:
    """A numbered section of a page."""

    text: str

    @property
    def picture(self) -> str:
        """The name of its picture, without the suffix."""
        (name,) = re.findall(r"\]\(pictures/([\w-]+)\.png\)", self.text)
        return str(name)

    @property
    def commands(self) -> list[list[str]]:
        """The arguments of each `quicklook` line."""
        lines = "".join(self._blocks("sh")).splitlines()
        return [shlex.split(line, comments=True)[1:] for line in lines]

    def lay_out(self, measurements: Path) -> None:
        """Put the files that the reader is told to fetch or to save in the working directory."""
        for name, source in MEASUREMENTS.items():
            if f"{name}`" in self.text:
                shutil.copyfile(measurements / source, name)
        for block in self._blocks("python"):
            if named := re.match(r"# (\w+\.py)\n", block):
                Path(named[1]).write_text(block, encoding="utf-8")

    def run_cell(self, names: dict[str, Any]) -> Any:
        """Run its Python as a notebook does, and return the value of the last line."""
        (block,) = self._blocks("python")
        *statements, last = ast.parse(block).body
        exec("\n".join(map(ast.unparse, statements)), names)
        return eval(ast.unparse(last), names)

    def _blocks(self, language: str) -> list[str]:
        return re.findall(rf"^```{language}\n(.*?)^```", self.text, re.M | re.S)


def read_steps(tutorial: str) -> list[Step]:
    """Return the steps of a tutorial, such as `watch`."""
    sections = re.split(r"^## ", (TUTORIALS / f"{tutorial}.md").read_text("utf-8"), flags=re.M)
    return [Step(text) for text in sections if text[0].isdigit()]
