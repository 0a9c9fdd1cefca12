"""`ql.connect` and `ql.open_archive`. An exposure of either goes to `ql.analyze` as it is."""

import os
from pathlib import Path
from typing import Any

from quicklook.api.wording import naming_keywords
from streamer import Archive, Subscriber

DEFAULT_HUB = "tcp://127.0.0.1:5555"


@naming_keywords
def connect(hub: str | None = None, key: str | Path | None = None, **options: Any) -> Subscriber:
    """Follow a hub: by default that of `QUICKLOOK_HUB`, or the one that `quicklook run` starts.

    Further keywords are those of `streamer.Subscriber`; single ions come unless `ions=False`.
    """
    hub = hub or os.environ.get("QUICKLOOK_HUB") or DEFAULT_HUB
    options.setdefault("ions", True)
    return Subscriber(hub, key=key or os.environ.get("QUICKLOOK_KEY") or None, **options)


@naming_keywords
def open_archive(path: str | Path) -> Archive:
    """Open a hub's archive to read it, also while the hub runs."""
    return Archive.open(path)
