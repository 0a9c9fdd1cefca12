from dataclasses import replace

import numpy as np
import pytest

from processors import Context, Settings, analyze
from processors.peak_list import PeakListProcessor
from processors.watch_list import parse_watched
from sim import simulate_lines
from tests.builders import poisson_spectrum
from tofcore import InputError, Instrument, ion_mz, read_spectrum


def watched(spectrum, *entries):
    processor, context = PeakListProcessor(), Context(spectrum, Settings(watch_ions=entries))
    processor.start(context)
    return processor.finish(context)


def test_a_clean_line_needs_ten_thousand_counts_for_one_per_cent():
    spectrum = poisson_spectrum({"26Mg": 2500, "Na": 40_000}, shots=100_000)
    magnesium, sodium, absent = watched(spectrum, "26Mg:1%", "Na:1%", "Cs")["watch"]
    # The 2,500 counts scatter by 2 %.
    assert magnesium["precision"] == pytest.approx(0.02, rel=0.04)
    assert magnesium["more_shots"] == pytest.approx(300_000, rel=0.1)
    assert sodium["more_shots"] == 0
    assert absent["precision"] is None and absent["more_shots"] is None


@pytest.mark.parametrize(
    ("lines", "ion", "background_per_shot"),
    [({"Na": 2.0}, "Na", 0), ({"24Mg": 0.5, "C2": 0.1}, "C2", 0), ({"Cs": 0.002}, "Cs", 30)],
)
def test_the_promised_shots_bring_the_wanted_precision(lines, ion, background_per_shot):
    def row(shots, entry):
        exposure = simulate_lines(lines, shots, background_per_shot=background_per_shot)
        return watched(exposure.spectrum(), entry)["watch"][0]

    wanted = row(30_000, ion)["precision"] / 2
    more_shots = row(30_000, f"{ion}:{wanted}")["more_shots"]
    # The first estimate of the weakest line, 60 ions, scatters by 18 %.
    assert row(30_000 + more_shots, ion)["precision"] == pytest.approx(wanted, rel=0.4)
    assert wanted * 2 > (30_000 * lines[ion]) ** -0.5 * 1.1  # plain counting would promise more


def test_an_ion_does_not_borrow_the_counts_of_its_neighbour():
    (row,) = watched(poisson_spectrum({"CH": 4000}, 0.1), "13C")["watch"]
    assert row["precision"] is None


@pytest.mark.parametrize("recalibrate", [True, False])
def test_a_watched_ion_has_the_ions_of_its_peak(shared, recalibrate):
    spectrum = read_spectrum(shared / "data" / "phi-cu-grid" / "spectrum.csv")
    report = analyze(spectrum, Settings(watch_ions=("Cs", "63Cu", "Na"), recalibrate=recalibrate))
    for row in report["watch"]:
        near = [one for one in report["peaks"] if abs(one["mz"] - ion_mz(row["formula"])) < 0.1]
        peak = max(near, key=lambda peak: peak["counts"])
        assert (row["ions"], row["ions_sigma"]) == (peak["counts"], peak["counts_sigma"])
        assert row["precision"] == peak["counts_sigma"] / peak["counts"]


def test_an_ion_too_weak_to_be_a_peak_is_fitted_at_its_mass():
    pulls = []
    for seed in range(12):
        spectrum = poisson_spectrum({"Na": 3000, "K": 12}, 2.0, seed)
        report = analyze(spectrum, Settings(watch_ions=("K",)))
        assert len(report["peaks"]) == 1
        pulls.append((report["watch"][0]["ions"] - 12) / report["watch"][0]["ions_sigma"])
    assert abs(np.mean(pulls)) < 1  # the mean of twelve pulls scatters by 0.3


def test_a_line_is_measured_with_no_stated_width():
    spectrum = poisson_spectrum({"Na": 10_000, "K": 5000})
    unstated = replace(spectrum, instrument=spectrum.instrument.replace(fwhm_bins=None))
    assert watched(unstated, "Na")["watch"][0]["precision"] == pytest.approx(0.01, rel=0.05)


def test_the_live_list_counts_down_to_zero():
    processor, counts, left = PeakListProcessor(), 0, []
    settings = Settings(watch_ions=("Na:2%", "K:4%"))
    processor.start(Context(poisson_spectrum(), settings))
    for frame in range(1, 31):
        new = poisson_spectrum({"Na": 100, "K": 100}, seed=frame, shots=200 * frame)
        counts = counts + new.counts
        product = processor.update(Context(replace(new, counts=counts), settings, frame=frame))
        left.append([row["more_shots"] for row in product["watch"]])
    # 2,500 and 625 counts take 25 and 6.25 frames; ten frames give the rate to 3 %.
    assert left[9] == [pytest.approx(3000, abs=700), 0]
    assert left[0][1] > 0 and left[-1] == [0, 0]


def test_without_shots_there_is_a_precision_but_no_forecast():
    (row,) = watched(poisson_spectrum({"Na": 2500}, shots=None), "Na")["watch"]
    assert row["precision"] == pytest.approx(0.02, rel=0.04) and row["more_shots"] is None


@pytest.mark.parametrize(
    ("changes", "ion", "words"),
    [
        ({}, "Au40", "outside the spectrum"),
        ({"values": "scaled"}, "Na", "not counts"),
        ({"counts": np.ones(9, np.int64), "instrument": Instrument(bins=9)}, "Na", "no mass scale"),
    ],
)
def test_an_ion_that_cannot_be_measured_is_explained(changes, ion, words):
    product = watched(replace(poisson_spectrum({"Na": 500}), **changes), ion)
    assert product["watch"][0]["precision"] is None
    assert (
        f"{ion} cannot be watched" in product["warnings"][-1] and words in product["warnings"][-1]
    )


@pytest.mark.parametrize("entry", ["Na:", "Na:0%", "Na:5", "Na:nan", "Na:soon", "Qq:1%", ":1%"])
def test_a_bad_entry_is_refused(entry):
    with pytest.raises(InputError):
        parse_watched([entry])
