"""Reading what frames carried beside their counts. What is garbled is left out, and no count."""

from contextlib import suppress
from typing import TYPE_CHECKING

from pydantic_core import from_json

from streamer.archive.database import Damaged, is_intact
from streamer.ions.codec import check_ions
from streamer.ions.listing import SOME_UNLISTED, Listing
from streamer.record import PackedFrame, Record
from streamer.slicing import sort_housekeeping
from streamer.sparse import view_counts
from tofcore import InputError

if TYPE_CHECKING:
    from streamer.archive.reader import Archive

_OF_FRAMES = "WHERE exposure = ? AND frame BETWEEN ? AND ?"


def read_housekeeping(
    archive: "Archive", number: int, first: int, last: int
) -> dict[int, dict[str, float]]:
    """Return the values of a range of an exposure's frames, by frame."""
    query = f"SELECT frame, CAST(data AS BLOB) FROM housekeeping {_OF_FRAMES}"
    found = {}
    if archive.has_table("housekeeping"):
        for frame, text in archive.rows(query, number, first, last):
            with suppress(ValueError, TypeError):
                found[frame] = sort_housekeeping(from_json(text))[0]
    return found


def with_ions(archive: "Archive", number: int, frames: list[PackedFrame]) -> list[PackedFrame]:
    """Return consecutive frames with their ions. An older release may have merged the frames."""
    query = f"SELECT frame, checksum, shot_index, steps FROM ions {_OF_FRAMES}"
    by_number = {one.frame: one for one in frames}
    if frames and archive.has_table("ions"):
        with suppress(Damaged):
            for frame, expected, *parts in archive.rows(
                query, number, frames[0].frame, frames[-1].frame
            ):
                if (one := by_number.get(frame)) and is_intact(parts, expected):
                    by_number[frame] = _listing_frame(one, *parts)
    return list(by_number.values())


def read_listing(archive: "Archive", record: Record) -> Listing:
    """Return how far an exposure's ions are listed. An older hub may have added frames."""
    query = "SELECT CAST(ions AS INTEGER), CAST(gap AS BLOB) FROM ion_totals WHERE exposure = ?"
    with suppress(Damaged):
        for size, gap in (
            archive.rows(query, record.number) if archive.has_table("ion_totals") else ()
        ):
            listing = Listing(True, size or 0, (gap or b"").decode(errors="replace") or None)
            if size != record.total_counts or record.shots is None:
                listing.note(SOME_UNLISTED)
            return listing
    return Listing()


def _listing_frame(one: PackedFrame, shot_index: bytes, steps: bytes) -> PackedFrame:
    given, counts = {"shot_index": shot_index, "steps": steps or None}, view_counts(one.packed)[1]
    try:
        return one._replace(ions=check_ions(given, one.shots or 0, int(counts.sum())))
    except InputError:
        return one
