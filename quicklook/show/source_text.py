"""How far a source has got, in words."""

from collections.abc import Mapping
from typing import Any

from tofcore.files.writing import one_line


def last_work(client: Mapping[str, Any]) -> str:
    """Return how far a source in the hub's status has got, and what took its place if it died.

    >>> exposure = {"number": 1, "label": "grain", "frames": 9, "shots": 1800}
    >>> last_work({"exposure": exposure, "restarted_as": {"number": 2}})
    'No. 1, grain, shot 1,800; restarted with No. 2'
    """
    if not (last := client.get("exposure")):
        return ""
    parts = f"No. {last['number']}", one_line(last["label"]), how_far(last["frames"], last["shots"])
    heir = client.get("restarted_as")
    return ", ".join(filter(None, parts)) + (
        f"; restarted with No. {heir['number']}" if heir else ""
    )


def how_far(frames: int, shots: int | None) -> str:
    """Return a moment of an exposure."""
    return f"frame {frames:,}" if shots is None else f"shot {shots:,}"
