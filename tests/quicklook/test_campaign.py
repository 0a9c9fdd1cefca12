import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quicklook as ql
from processors.telemetry.ground import decoder
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.packets import as_stream, find_packets
from sim import load_scenario
from tests.builders import invoke
from tofcore import InputError
from validation.campaign import Day

SCENARIO = """
label = "=spots"
instrument = "short.toml"
shots = 8000
seed = 3
[sample]
substrate = "gold"
[raster]
rows = 3
columns = 4
pitch_um = 200
beam_um = 50
grain = [
  { material = "albite", x_um = 300, y_um = 200, radius_um = 600 },
  { material = "magnetite", x_um = 400, y_um = 200, radius_um = 70 },
]
"""
ODD = 7
FIRST = "telemetry", "campaign", "../spots.toml", "--threads=1"


def lines(*arguments):
    return [json.loads(line) for line in invoke(*arguments, "--json").splitlines()]


def table(path):
    return pd.read_csv(path, comment="#")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "spots.toml").write_text(SCENARIO)
    (folder / "short.toml").write_text('base = "cosima"\nbins = 24000')
    (folder / "own").mkdir()
    with chdir(folder / "own"):
        (done,) = lines(*FIRST, "--budget=4200", "--out=../first.bin", "--losses=../lost")
    return folder, done


@pytest.fixture(autouse=True)
def beside_the_first_pass(first, request, monkeypatch):
    (own := first[0] / str(abs(hash(request.node.name)))).mkdir()
    monkeypatch.chdir(own)


def test_a_campaign_says_why_and_what_was_lost(first):
    _, done = first
    odd, *others = done["exposures"]
    assert done["bytes"] == Path("../first.bin").stat().st_size <= 4200
    assert (odd["exposure"], odd["ground_has"]) == (ODD, "spectrum")
    assert "unlike the others" in odd["reason"]
    assert others[-1]["ground_has"] == "peak list"
    assert others[-1]["lacking_bytes"] > 0
    by_exposure, by_ion = (table(f"../lost/lost-by-{one}.csv") for one in ("exposure", "ion"))
    assert by_exposure.label.str.startswith("'=spots").all()
    assert by_ion.groupby("exposure").size().to_dict() == dict(
        zip(by_exposure.exposure, by_exposure.lines_on_board, strict=True)
    )
    whole = by_ion[by_ion.exposure == ODD]
    assert set(whole.read_from) == {"spectrum"}
    assert not whole.relative_difference.any()
    (sodium,) = by_ion.query(f"exposure == {others[-1]['exposure']} and ion == 'Na'").itertuples()
    rows = lines("telemetry", "decode", "../first.bin", f"--exposure={sodium.exposure}")[0]
    assert (sodium.read_from, sodium.ions_on_ground) == ("row", rows["peak_list"]["inorganic"][22])


def test_the_ground_ranks_and_a_second_pass_mends_what_was_lost():
    packets, _ = find_packets(Path("../first.bin").read_bytes())
    Path("came.bin").write_bytes(as_stream(one for one in packets[::-1] if one.number != 12))
    shown = invoke("telemetry", "rank", "came.bin", "--out=wanted.csv")
    assert "nothing came of 1 of the exposures: number 12" in shown
    wanted = table("wanted.csv")
    spectra = [one.spectrum() for one in load_scenario("../spots.toml").exposures()]
    assert (wanted.exposure[0], wanted.total_counts[0]) == (ODD, spectra[ODD - 1].total_counts)
    assert (wanted.exposure[11], wanted.ground_has[11]) == (12, "nothing")

    later = "--wanted=wanted.csv", "--sent=came.bin"
    invoke(*FIRST, *later, "--out=second.bin")
    invoke(*FIRST, *later, "--sent=second.bin", "--out=third.bin")
    alone = invoke("telemetry", "decode", "second.bin", "--exposure=1")
    assert "of a later pass" in alone and "missing or corrupt" not in alone
    assert Path("third.bin").read_bytes() == b""
    shown = invoke("telemetry", "decode", "second.bin", "third.bin", "came.bin", "--out=ground")
    assert "The ground has: spectrum 12." in shown
    assert "warning" not in shown
    for path, spectrum in zip(sorted(Path("ground").iterdir()), spectra, strict=True):
        assert np.array_equal(ql.read(path).counts, spectrum.counts)


@pytest.mark.parametrize("option", ["--json", "--out=ground", "--force"])
def test_decoding_reads_each_byte_and_each_exposure_once(option, monkeypatch):
    packets, _ = find_packets(Path("../first.bin").read_bytes())
    sizes = [
        Path(name).write_bytes(as_stream(part))
        for name, part in (("a.bin", packets[:9]), ("b.bin", packets[9:]))
    ]
    searched, read, take = [], [], Delivery.__init__
    monkeypatch.setattr(
        decoder, "find_packets", lambda stream: searched.append(len(stream)) or find_packets(stream)
    )
    monkeypatch.setattr(
        Delivery, "__init__", lambda self, own: read.append(own[0].number) or take(self, own)
    )
    invoke("telemetry", "decode", "a.bin", "b.bin", option)
    assert (searched, read) == (sizes, list(range(1, 13)))


def test_a_packet_cut_between_two_files_is_found_and_a_file_with_none_is_named():
    stream, whole = Path("../first.bin").read_bytes(), decoder.read_passes([Path("../first.bin")])
    cut = len(as_stream(find_packets(stream)[0][:9])) + 10
    parts = {"a.bin": stream[:cut], "empty.bin": b"", "b.bin": stream[cut:], "bad.bin": b"words"}
    for name, part in parts.items():
        Path(name).write_bytes(part)
    assert decoder.read_passes([*map(Path, parts)][:3]) == whole
    with pytest.raises(InputError, match=r"^bad\.bin: holds no sound packet"):
        invoke("telemetry", "decode", *parts)
    with pytest.raises(InputError, match="is empty"):
        invoke("telemetry", "rank", "empty.bin")
    assert decoder.read_passes([Path("empty.bin")], may_be_empty=True) == ([], [])


def test_a_list_of_ones_own_asks_by_number_or_label():
    Path("mine.csv").write_text('Exposure;Label;Send\n3;;Peak list\n;"=spots, row 2, column 0";\n')
    (done,) = lines(*FIRST, "--wanted=mine.csv", "--out=a.bin")
    sent = [(one["exposure"], one["ground_has"]) for one in done["exposures"] if one["bytes"]]
    assert sent == [(3, "peak list"), (9, "spectrum")]


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        ("exposure\n13\n", "", "line 2.*none of the exposures have the number '13'"),
        ("exposure,send\n1,spectra\n", "", "did you mean 'spectrum'"),
        ("spot,x\nfirst,2\n", "", "no column 'exposure'"),
        ("exposure\n1\n", "--seed=4", "no packet in --sent is of these exposures"),
    ],
)
def test_a_faulty_second_pass_is_explained(text, option, message):
    Path("mine.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        invoke(*FIRST, "--wanted=mine.csv", "--sent=../first.bin", "--out=a.bin", *option.split())
    assert not Path("a.bin").exists()


def test_received_peak_lists_are_read_mapped_and_clustered_like_any_others():
    found = list(ql.read_all("../first.bin"))
    assert [one.spectrum is not None for one in found].count(True) < len(found) == 12
    assert (found[6].position.x_um, found[6].label) == (400, "=spots, row 1, column 2")
    assert ql.analyze(found[0]).classification.label == "albite"
    invoke("map", "../first.bin", "--ion=56Fe", "--out=iron.csv")
    assert table("iron.csv").filter(like="56Fe").iloc[:, 0].idxmax() == ODD - 1
    groups = ql.cluster("../first.bin", groups=2).to_pandas().group
    assert np.flatnonzero(groups != groups[0]).tolist() == [ODD - 1]
    with pytest.raises(InputError, match="--shots has no effect on packets"):
        invoke("map", "../first.bin", "--shots=5")


def test_a_folder_is_a_campaign_and_its_order_must_stay():
    Path("in").mkdir()
    Path("in/notes.txt").write_text("no spectrum")
    for name in ("olivine", "calcite"):
        ql.simulate(name, shots=2000, instrument="../short.toml").write(f"in/{name}.csv")
    options = "--budget=700", "--threads=1"
    (done,) = lines("telemetry", "campaign", "in", *options, "--out=in/a.bin")
    assert "notes.txt" in done["warnings"][0]
    later = *options, "--sent=in/a.bin", "--out=b.bin"
    with pytest.raises(InputError, match="exposure 2 of --sent is number 1 here"):
        invoke("telemetry", "campaign", "in/olivine.csv", "in/calcite.csv", *later)
    assert len(lines("telemetry", "campaign", "in", *later)[0]["exposures"]) == 2


@pytest.mark.long
def test_three_odd_grains_among_sixty_spots_get_their_peaks_and_lead_the_list():
    day = Day(("nepheline", "hypersthene", "calcite"), ("corundum", "sulfide", "ptfe"), seed=77)
    assert day.run() == (60, 3, 3)
