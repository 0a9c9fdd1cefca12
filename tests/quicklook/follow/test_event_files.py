"""A growing file of single ions reaches the hub whole and once, whatever happens on the way."""

import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quicklook as ql
from quicklook.follow.cutting import frame_edges
from quicklook.follow.tail import Tail
from streamer import Subscriber
from tests.builders import QUICKLOOK, wait_until
from tests.quicklook.follow.builders import HEAD, append, assert_holds, event_text, ions, rows
from tests.tofcore.formats.builders import crd, lst
from tofcore import InputError, Instrument
from tofcore.formats import ReadOptions
from tofcore.formats.growing import NewIons
from tofcore.formats.registry import ion_decoder

SHOT, CHANNEL = ions(0, shots=40)
FORMS = {
    "text": event_text(SHOT, CHANNEL).encode(),
    "utf-16": event_text(SHOT, CHANNEL).replace("\n", "\r\n").replace(",", ";").encode("utf-16"),
    "list": lst(SHOT + 1, CHANNEL, sweep_bits=5),
    "binary list": lst(SHOT + 1, CHANNEL, binary=True, sweep_bits=5),
    "crd": crd([CHANNEL[shot == SHOT].tolist() for shot in range(40)]),
}


@pytest.mark.long
def test_a_file_cut_at_random_bytes_and_two_kills_give_the_exact_histogram(lab):
    shot, channel = ions(1, shots=30_000)
    path, content = lab.folder / "run.csv", event_text(shot, channel).encode()
    cuts = np.sort(np.random.default_rng(1).integers(len(content), size=60))
    pieces = [content[a:b] for a, b in zip([0, 9, *cuts], [9, *cuts, None], strict=True)]
    command = [*QUICKLOOK, "follow", path, "--hub", lab.hub]

    def stored():
        return sum(counts for counts, _ in lab.totals())

    for part in (pieces[:20], pieces[20:40]):
        with subprocess.Popen(command) as process:
            try:
                for piece in part[:-2]:
                    before = stored()
                    append(path, piece)
                    if len(piece) > 5000:  # so that most pieces are seen on their own
                        wait_until(lambda before=before: stored() > before)
                append(path, part[-2])
            finally:
                process.kill()
        append(path, part[-1])
    append(path, b"".join(pieces[40:]))
    assert subprocess.run([*command, "--idle=0.2", "--once"], check=False).returncode == 0
    (exposure,) = lab.exposures()
    assert_holds(exposure, shot, channel)
    assert (exposure.shots, exposure.end.reason, exposure.start.label) == (
        30_000,
        "complete",
        "run.csv",
    )


@settings(max_examples=60)
@given(st.sampled_from(sorted(FORMS)), st.lists(st.floats(0, 1), max_size=6))
def test_each_format_gives_the_same_ions_wherever_it_is_cut(tmp_path_factory, form, shares):
    content = FORMS[form]
    decoder = ion_decoder(tmp_path_factory.getbasetemp() / "a", content, ReadOptions())
    cuts = sorted(int(share * len(content)) for share in shares)
    parts = [decoder.feed(content[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    parts.append(decoder.feed(b"", final=True))
    found = NewIons.joined(parts)
    assert (found.shot.tolist(), found.bins.tolist()) == (SHOT.tolist(), CHANNEL.tolist())
    assert not any(one.faults for one in parts)


@pytest.mark.parametrize("form", FORMS)
def test_each_format_is_published_as_it_is_read_whole(lab, form):
    (path := lab.folder / "a").write_bytes(FORMS[form])
    lab.once(path)
    lab.once(path)
    (exposure,) = lab.exposures()
    assert_holds(exposure, SHOT, CHANNEL)
    assert exposure.shots == ql.read(path).shots == 40


def test_frames_do_not_follow_the_ions_of_a_weak_signal():
    edges, first = [], 0
    for last in np.random.default_rng(0).geometric(0.01, 500).cumsum().tolist():
        edges += frame_edges(first, last, Instrument(bins=1), None)
        first = max(edges, default=0)
    assert edges == frame_edges(0, last, Instrument(bins=1), None)


def test_late_flight_times_keep_their_places(lab):
    random = np.random.default_rng(0)
    times = random.normal(24_000_500, 9, 2000).round(1)
    (path := lab.folder / "a.csv").write_text("tof_ns,shot\n" + rows(times, 9 * np.arange(2000)))
    lab.once(path)
    (peak,) = ql.analyze(lab.exposures()[0]).peaks
    assert (peak.time_ns, peak.counts) == pytest.approx((24_000_500, 2000), abs=1)  # 5 σ


@pytest.mark.parametrize("how", ["truncated", "replaced", "while away"])
def test_a_new_measurement_under_the_same_name_is_a_new_exposure(lab, how):
    path, first, second = lab.folder / "a.csv", ions(1), ions(2, shots=4000)
    path.write_text(event_text(*first))
    if how == "while away":
        lab.once(path)
        path.write_text(event_text(*second))
    with lab.following(path):
        if how != "while away":
            lab.wait_for(6000)
            (path if how == "truncated" else lab.folder / "b").write_text(event_text(*second))
            if how == "replaced":
                (lab.folder / "b").replace(path)
        lab.wait_for(6001, 8000)
    for exposure, own in zip(lab.exposures(), (first, second), strict=True):
        assert_holds(exposure, *own)


def test_a_file_that_is_replaced_before_its_first_frame_is_still_published(lab, monkeypatch):
    (path := lab.folder / "a.csv").write_text(event_text([0, 1], [7, 8], head=""))
    (lab.folder / "b").write_text(event_text([0, 1, 2], [5, 5, 5], head=""))
    read = Tail.read

    def read_and_replace(tail, size):
        data = read(tail, size)
        if (lab.folder / "b").exists():
            (lab.folder / "b").replace(path)
        return data

    monkeypatch.setattr(Tail, "read", read_and_replace)
    lab.once(path)
    assert lab.totals() == [(2, "ended"), (3, "ended")]


def test_a_file_that_is_copied_anew_as_it_grows_stays_one_exposure(lab):
    path, (shot, channel) = lab.folder / "a.csv", ions(3)
    with lab.following(path):
        for size in (1000, 2500, 6001):
            (lab.folder / "b").write_text(event_text(shot[:size], channel[:size]))
            (lab.folder / "b").replace(path)
            lab.wait_for(int((shot < shot[size - 1]).sum()))
    assert_holds(*lab.exposures(), shot, channel)


def test_what_comes_after_the_end_is_an_exposure_of_its_own(lab):
    path, (shot, channel) = lab.folder / "a.csv", ions(4)
    cut = int(shot.searchsorted(1000))
    path.write_text(event_text(shot[:cut], channel[:cut]))
    for more in ("", rows(shot[cut:], channel[cut:]), ""):
        append(path, more)
        lab.once(path)
    early, late = lab.exposures()
    assert np.array_equal(early.counts + late.counts, np.bincount(channel, minlength=131_072))
    assert early.shots + late.shots == 3000 and "only what came later" in late.start.notes[-1]


def test_two_that_follow_one_file_double_nothing(lab):
    path, (shot, channel) = lab.folder / "a.csv", ions(5)
    content = event_text(shot, channel)
    with lab.following(path), lab.following(path):
        for start in range(0, len(content), 7001):
            before = sum(counts for counts, _ in lab.totals())
            append(path, content[start : start + 7001])
            wait_until(lambda before=before: lab.totals() and lab.totals()[0][0] > before)
    lab.once(path)
    assert np.array_equal(
        sum(one.counts for one in lab.exposures()), np.bincount(channel, minlength=131_072)
    )


def test_bad_rows_are_counted_and_cost_no_other(lab):
    good = rows(range(10), [11672] * 10)
    (path := lab.folder / "a.csv").write_text(
        f"{HEAD}shot,channel\n{good}10,x\n11,999999\n12,11672\n13,11"
    )
    lab.once(path)
    (exposure,) = lab.exposures()
    assert (exposure.total_counts, exposure.counts[11672]) == (11, 11)
    assert ql.analyze(exposure).housekeeping["unread_rows"].highest == 3


def test_a_whole_last_row_needs_no_line_end_and_stated_shots_count(lab):
    (path := lab.folder / "a.csv").write_text(
        event_text(SHOT, CHANNEL, HEAD + "# shots: 43\n").rstrip()
    )
    lab.once(path)
    assert_holds(*lab.exposures(), SHOT, CHANNEL)
    assert lab.exposures()[0].shots == 43


@pytest.mark.parametrize("text", ["channel\n7\n5\n7\n", "shot,channel\n0,7\n900,5\n3,7\n"])
def test_without_rising_shots_the_counts_stay_and_the_shots_are_unknown(lab, text):
    (path := lab.folder / "a.csv").write_text(text)
    lab.once(path)
    (exposure,) = lab.exposures()
    assert (exposure.counts[[5, 7]].tolist(), exposure.shots) == ([1, 2], None)


def test_an_ion_past_the_chosen_bins_has_all_published_again_in_more(lab):
    (path := lab.folder / "a.csv").write_text(event_text(range(600), [50] * 600, head=""))
    with lab.following(path):
        wait_until(lab.totals)
        append(path, "600,3000000\n" + rows(range(601, 641), [50] * 40))
        wait_until(lambda: lab.totals()[1:])
    narrow, wide = lab.exposures()
    assert (narrow.end.reason, wide.counts[[50, 3_000_000]].tolist()) == ("error", [640, 1])


def test_a_file_that_is_no_measurement_is_refused_by_its_cause(lab):
    (path := lab.folder / "a.csv").write_text("chanel,counts\n1,2\n")
    with pytest.raises(InputError, match="did you mean 'channel'"):
        lab.once(path)


def test_a_stop_runs_the_users_command_and_keeps_what_that_lets_the_instrument_write(lab):
    (path := lab.folder / "a.csv").write_text(event_text(SHOT, CHANNEL))
    command = 'echo 40,11672 >> "$QUICKLOOK_STOP_FILE"'
    with lab.following(path, on_stop=command), Subscriber(lab.hub, follow=False) as client:
        lab.wait_for(80)
        client.stop(lab.exposures()[0].id, "precise")
        wait_until(lambda: lab.totals() == [(82, "ended")])
    assert [one.end.reason for one in lab.exposures()] == ["precise"]
