"""Self-contained HTML pages."""

import html
from collections.abc import Iterable
from pathlib import Path

from tofcore.files.writing import SOFTWARE, atomic_path

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2530 }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #d8dde3; text-align: right }
th:first-child, td:first-child { text-align: left }
svg { max-width: 100%; height: auto }
footer { margin-top: 2rem; color: #5b6673; font-size: .85rem }
"""


def html_text(text: str, tag: str = "p") -> str:
    """Return text as one element."""
    return f"<{tag}>{html.escape(text)}</{tag}>"


def write_page(path: Path, title: str, parts: Iterable[str], force: bool = False) -> None:
    """Write a self-contained page from parts that the `html_` functions made."""
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8">{html_text(title, "title")}'
        f"<style>{_STYLE}</style>{html_text(title, 'h1')}{''.join(parts)}"
        f"{html_text(SOFTWARE, 'footer')}</html>"
    )
    with atomic_path(path, force) as scratch:
        scratch.write_text(page, encoding="utf-8")
