"""What every result can do: show itself, and become a plot, a data frame or plain data."""

import io
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rich.console import Console, Group, RenderableType

from processors.results.record import WithCaveats, caveat_keys
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.figures import new_figure, save_figure, styled
from quicklook.show.pages import html_text
from quicklook.show.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

AnyPath = str | PathLike[str]


class Result:
    """A subclass gives its `_parts` and its `_table`, and draws on axes or makes a figure."""

    def to_pandas(self) -> "DataFrame":
        """Return the result's main table."""
        return self._table().to_pandas()

    @naming_keywords
    def plot(self, path: AnyPath | None = None, *, force: bool = False, **view: Any) -> "Figure":
        """Return a matplotlib figure, and write it to `path` if there is one."""
        with styled():
            figure = self._figure(**view)
        if path is not None:
            save_figure(figure, Path(path), force, self._description())
        return figure

    def __rich__(self) -> Group:
        return Group(*self._parts())

    def __repr__(self) -> str:
        console = Console(
            file=(text := io.StringIO()), width=120, force_jupyter=False, color_system=None
        )
        console.print(self)
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def _repr_html_(self) -> str:
        parts = (
            one.html() if isinstance(one, Table) else html_text(str(one), "pre")
            for one in self._parts()
        )
        return f"<div>{''.join(parts)}</div>"

    def _parts(self) -> Iterable[RenderableType]:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def _draw(self, axes: "Axes", **view: Any) -> None:
        raise NotImplementedError

    def _figure(self, ax: "Axes | None" = None, **view: Any) -> Any:
        axes = ax or new_figure(10, 4).add_subplot()
        self._draw(axes, **view)
        return axes.get_figure()

    def _description(self) -> str:
        return str(getattr(self, "source", ""))

    @classmethod
    def _showing(cls, record: object, **more: Any) -> Self:
        """Return a record as this class, which extends the record's."""
        result = object.__new__(cls)
        vars(result).update(vars(record), **more)
        if isinstance(result, Doubted):
            result._as_written = result.caveats
            result.caveats = [caveat.saying(worded(caveat)) for caveat in result.caveats]
        return result


class Doubted(Result, WithCaveats):
    """Its caveats name keywords. `to_dict` is what `--json` prints, and so names flags."""

    _as_written: Iterable[str] = ()

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | caveat_keys(self._as_written or self.caveats)
