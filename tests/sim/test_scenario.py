import re
from pathlib import Path

import numpy as np
import pytest

from sim import MINERALS, is_scenario, load_scenario
from sim.raster import beam_shares
from sim.scenario_file import Grain
from tofcore import InputError

LINE = "line = [{ mz = 28.0, ions_per_shot = 0.5 }]\n"


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="test.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file


def first(*arguments, **overrides):
    return next(load_scenario(*arguments, **overrides).exposures())


def test_explicit_lines_bring_nothing_else(write):
    exposure = first(write('line = [{ formula = "C2H3", ions_per_shot = 0.01 }]'))

    assert exposure.lines.mz == pytest.approx([27.022926])
    assert exposure.calibration == exposure.instrument.calibration
    assert (exposure.material, exposure.label, exposure.shots) == (None, "test", 360_000)
    assert np.ptp(np.flatnonzero(exposure.spectrum().counts)) < 12


def test_the_benchmark_scenario_loads(shared):
    exposure = first(shared / "scenarios" / "bench.toml")
    assert len(exposure.lines) == 400
    assert exposure.lines.ions_per_shot.sum() + exposure.background_per_shot == pytest.approx(10)


def test_arguments_override_the_file(write):
    path = write(f'instrument = "missing.toml"\nseed = 4\n{LINE}[[exposure]]\nshots = 5')
    scenario = load_scenario(path, instrument="cosima-broad", shots=77, seed=0)
    (exposure,) = scenario.exposures()
    assert (scenario.seed, exposure.shots, exposure.instrument.fwhm_bins) == (0, 77, 5.7)


def test_a_profile_and_materials_are_found_beside_the_scenario(write):
    write('base = "cosima"\nbins = 30000', "short.toml")
    write('[materials.Rutile]\nformula = "TiO2"\npositive = { Ti2O3 = 0.5 }', "mine.toml")
    exposure = first(
        write(
            'instrument = "short.toml"\nmaterial_files = ["mine.toml"]\nsample.material = "rutile"'
        )
    )

    assert exposure.material == "Rutile"
    assert exposure.lines.ions_per_shot_of("[46Ti]TiO3") > 0
    assert exposure.spectrum().counts.shape == (30_000,)


def test_a_sequence_inherits_from_the_top_and_every_exposure_is_a_new_spot(write):
    scenario = load_scenario(
        write("""
        shots = 100
        sample = { material = "albite", substrate = "silver" }
        [[exposure]]
        repeat = 2
        [[exposure]]
        label = "other"
        polarity = "Negative"
        sample.material = "calcite"
        """)
    )
    one, two, three = scenario.exposures()

    assert len(scenario) == 3 and not scenario.is_raster
    assert [e.label for e in (one, two, three)] == ["test 1", "test 2", "other"]
    assert (three.shots, three.polarity) == (100, "negative")
    assert three.fractions.keys() == {"calcite", "silver"}
    assert one.key != two.key and one.fractions != two.fractions


def test_the_default_lasts_a_minute_and_does_not_name_its_mineral():
    exposure = first("default")
    assert exposure.shots / exposure.instrument.shot_rate_hz == 60
    assert exposure.material in MINERALS and exposure.material not in exposure.label


def test_the_built_in_raster_crosses_grains_on_gold():
    spots = list(load_scenario("raster").exposures())

    assert [(s.position.row, s.position.column) for s in spots] == list(np.ndindex(5, 5))
    assert len({s.position.raster for s in spots}) == 1
    assert {s.material for s in spots} == {"olivine", "albite", "calcite", "gold"}
    assert all(sum(s.fractions.values()) == pytest.approx(1) for s in spots)


def test_the_beam_is_gaussian_and_later_grains_lie_on_top():
    small, edge = (
        Grain(material="gold", x_um=x_um, y_um=0, radius_um=radius_um)
        for x_um, radius_um in ((0, 25), (1e5, 1e5))
    )
    assert beam_shares([small], 0, 0, beam_um=50) == pytest.approx([0.5], abs=0.002)
    assert beam_shares([small, edge], 0, 0, beam_um=50) == pytest.approx([0.25, 0.5], abs=0.005)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_is_known_by_its_content_however_it_was_saved(write, encoding):
    path = write(f"shots = 50\r\n{LINE}", "scenario.txt", encoding)
    assert is_scenario(path) and first(path).shots == 50


def test_other_files_are_no_scenarios(write):
    assert is_scenario("default") and is_scenario("raster")
    assert not is_scenario(write("# shots: 5\nchannel,counts\n1,2\n", "spectrum.csv"))
    assert not is_scenario("missing.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{LINE}shotz = 5", "line 2: unknown key 'shotz': did you mean 'shots'"),
        ("sample.material = 'olivin'", "unknown material 'olivin': did you mean 'olivine'"),
        ("[sample]\nsubstrat = 'gold'", "did you mean 'substrate'"),
        (f"{LINE}[[exposure]]\n[[exposure]]\nsample.substrate = 'glod'", "did you mean 'gold'"),
        (f"{LINE}gap = [{{ start = 0.5, end = 0.4 }}]", "end must not come before start"),
        (f"{LINE}jump = [{{ at = 5000, bins = 1 }}]", "jump.1.at"),
        (f"{LINE}layer = [{{ at = 0.5 }}]", "needs a material or lines"),
        (f"{LINE}layer = [{{ at = 0.5, material = 'albit' }}]", "did you mean 'albite'"),
        ("sample.material = { albite = 0 }", "share above 0"),
        ("line = [{ ions_per_shot = 1 }]", "either mz or formula"),
        ("line = [{ mz = 1, ions_per_shot = -1 }]", "line.1.ions_per_shot"),
        (f"{LINE}shots = true", "shots"),
        ("", "nothing to simulate"),
        ("shots = ", "not valid TOML"),
        (f"{LINE}instrument = 'cosimo'", "did you mean 'cosima'"),
        (f"{LINE}materials.x.formula = 'Mg2(SiO4'", "bracket open"),
        (f"{LINE}materials.x.positive.Sn40 = 1", "past the limit"),
        (f"{LINE}materials.x = {{}}", "needs a formula"),
        (f"{LINE}material_files = ['gone.toml']", "gone.toml"),
        ("repeat = 2\n[raster]\nrows = 300\ncolumns = 300", "180,000 exposures are past the limit"),
        ("sample.material = 'albite'\n[raster]", "materials belong to"),
    ],
)
def test_mistakes_are_named_with_their_file_before_anything_runs(write, text, cause):
    with pytest.raises(InputError, match=r"test\.toml.*" + re.escape(cause)):
        load_scenario(write(text))


def test_a_mistyped_built_in_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'raster'"):
        load_scenario("rastr")


def test_the_manuals_scenarios_run(write):
    page = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)

    assert len(examples) >= 4
    for example in examples:
        assert first(write(example), shots=1000).spectrum().total_counts > 0


def test_changes_in_time_happen_when_and_as_much_as_they_are_told(write):
    path = write("""
        shots = 40_000
        beam_na = 2
        line = [{ mz = 25, ions_per_shot = 0.1 }]
        drift = [{ start = 0.1, end = 0.3, bins = -4 }]
        jump = [{ at = 0.4, ppm = 1000 }]
        gap = [{ start = 0.5, end = 0.6 }]
        fade = [{ start = 0.6, end = 0.8, factor = 4 }]
        layer = [{ at = 0.9, line = [{ mz = 36, ions_per_shot = 0.01 }] }]
    """)
    exposure = first(path)
    frames = list(exposure.frames(4000))
    centres = [np.average(one.bins, weights=one.counts) for one in frames if one.bins.size]
    expected = [12_000, 11_999, 11_997, 11_996, *[12_004] * 4, 13_605.6]
    assert centres == pytest.approx(expected, abs=0.35)  # 160 counts give 0.1 bin
    beam = [one.housekeeping["beam_na"] / 2 for one in frames]
    assert beam == pytest.approx([1] * 5 + [0, 1 / np.log(2), 2 / np.log(2), 4, 4], rel=1e-3)
    assert frames[8].counts.sum() == pytest.approx(4000 * -np.expm1(-0.4), rel=0.08)
    for frame_shots in (777, 40_000):
        sliced = exposure.measurement(frame_shots).spectrum
        np.testing.assert_array_equal(sliced.counts, exposure.spectrum(threads=2).counts)
