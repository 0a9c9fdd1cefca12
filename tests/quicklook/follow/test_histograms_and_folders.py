"""Histograms that are written anew, and folders of files."""

import gzip
import os

import numpy as np
import pytest

from tests.builders import wait_until
from tests.quicklook.follow.builders import (
    append,
    assert_holds,
    event_text,
    histogram_text,
    ions,
    rows,
)
from tests.tofcore.formats.builders import filled


@pytest.mark.parametrize("head", ["# instrument: cosima\n", ""])
def test_a_rewritten_histogram_gives_its_gains_and_a_half_written_one_loses_nothing(lab, head):
    path, last = lab.folder / "a.csv", {5: 300, 90: 2500, 700: 41, 9000: 2}
    path.write_text(histogram_text({5: 100, 90: 1200, 700: 30}, 1000, head))
    with lab.following(path):
        lab.wait_for(1330)
        path.write_text(histogram_text({5: 200, 90: 1800, 700: 35}, 2000, head))
        lab.wait_for(2035)
        whole = histogram_text(last, 3000, head)
        path.write_text(whole[: whole.index("2500") + 2])
    assert lab.totals() == [(2035, "ended")]  # a version that breaks off is no new measurement
    path.write_text(whole)
    lab.once(path)
    early, late = lab.exposures()
    assert filled(early) == {5: 200, 90: 1800, 700: 35} and (early.frame, early.shots) == (2, 2000)
    assert filled(late) == {5: 100, 90: 700, 700: 6, 9000: 2} and late.shots == 1000


def test_a_cleared_histogram_is_a_new_exposure_and_no_shots_mean_no_alarms(lab):
    (path := lab.folder / "a.csv").write_text(histogram_text({5: 100, 90: 1200}))
    with lab.following(path):
        lab.wait_for(1300)
        path.write_text(histogram_text({5: 7, 90: 60}))
        lab.wait_for(1300, 67)
    first, second = lab.exposures()
    assert (first.end.reason, second.end.reason) == ("complete", "stopped")
    assert first.slices is None and "not looked for" in first.start.notes[0]


def test_each_file_of_a_folder_is_published_once_in_the_order_of_writing(lab):
    for number in range(12):
        (path := lab.folder / f"{99 - number}.csv").write_text(histogram_text({7: number + 1}, 10))
        os.utime(path, (number, number))
    for name in ("notes.txt", "a.csv.part", ".hidden.csv"):
        (lab.folder / name).write_text("Dear all\n" if "txt" in name else histogram_text({7: 500}))
    lab.once(lab.folder)
    (lab.folder / "99.csv").rename(lab.folder / "renamed.csv")
    (lab.folder / "packed.gz").write_bytes(gzip.compress(event_text(*ions(0)).encode()))
    lab.once(lab.folder)
    assert sorted(lab.totals()[:12]) == [(number + 1, "ended") for number in range(12)]
    (packed,) = lab.exposures()[12:]
    assert_holds(packed, *ions(0))


def test_a_new_file_ends_the_one_before_and_a_renamed_one_goes_on(lab):
    (shot, channel), path = ions(1), lab.folder / "a.csv"
    cut = int(shot.searchsorted(1000)) + 1
    with lab.following(lab.folder):
        path.write_text(event_text(shot[:cut], channel[:cut]))
        lab.wait_for(cut - 1)
        append(path.rename(lab.folder / "b.csv"), rows(shot[cut:], channel[cut:]))
        lab.wait_for(6000)
        (lab.folder / "c.csv").write_text(histogram_text({7: 5}, 10))
        wait_until(lambda: lab.totals() == [(6001, "ended"), (5, "running")])
    assert_holds(lab.exposures()[0], shot, channel)
    assert np.count_nonzero(lab.exposures()[1].counts) == 1
