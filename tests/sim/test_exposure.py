import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sim import simulate_lines, simulate_material
from tests.builders import COSIMA
from tofcore import InputError

SHOTS = 1_000_000
CENTRE = 20_000  # mass 100
NEAR = slice(CENTRE - 30, CENTRE + 31)

# FWHM in bins, ions a shot, counts a shot and centroid shift in bins: the exact equation, solved
# elsewhere on 100 cells a bin.
EXACT = [
    (2.5, 0.05, 0.048771, -0.015),
    (2.5, 0.5, 0.393549, -0.149),
    (2.5, 1, 0.632434, -0.294),
    (2.5, 2, 0.865878, -0.562),
    (2.5, 5, 1.000185, -1.121),
    (5.7, 0.05, 0.048937, -0.023),
    (5.7, 0.5, 0.408201, -0.211),
    (5.7, 1, 0.683902, -0.382),
    (5.7, 2, 1.026661, -0.611),
    (5.7, 5, 1.522067, -0.787),
]


def add_up(frames, bins):
    histogram, shots = np.zeros(bins, np.int64), 0
    for frame_shots, hit, counts in frames:
        assert (np.diff(hit) > 0).all() and (counts > 0).all()
        histogram[hit] += counts
        shots += frame_shots
    return histogram, shots


@pytest.mark.parametrize(("fwhm_bins", "ions_per_shot", "recorded", "shift_bins"), EXACT)
def test_yield_and_shift_match_the_exact_values(fwhm_bins, ions_per_shot, recorded, shift_bins):
    profile = COSIMA.replace(fwhm_bins=fwhm_bins)
    counts = simulate_lines({100.0: ions_per_shot}, SHOTS, 1, profile).spectrum().counts[NEAR]

    # 4 σ. A narrow line is binomial; dead time keeps a wide one's variance below 0.35 a shot.
    variance = recorded * (1 - recorded) if recorded < 0.9 and fwhm_bins < 3 else 0.35
    variance = 0.014 if (fwhm_bins, ions_per_shot) == (2.5, 5) else min(variance, recorded)
    assert counts.sum() / SHOTS == pytest.approx(recorded, abs=4 * np.sqrt(variance / SHOTS))
    centroid_sigma = fwhm_bins / 2.355 / np.sqrt(counts.sum())
    shift = np.average(np.arange(-30, 31), weights=counts)
    assert shift == pytest.approx(shift_bins, abs=4 * centroid_sigma + 0.0005)  # and the rounding


@pytest.mark.parametrize(("behind_bins", "added"), [(4, 0.55), (6, 0.86), (8, 0.98)])
def test_a_weak_line_in_a_shadow_adds_only_part_of_its_ions(behind_bins, added):
    shots, weak = 12_000_000, 0.02
    lines = {100.0: 1.0, COSIMA.calibration.mz(CENTRE + behind_bins): weak}
    total = simulate_lines(lines, shots, seed=behind_bins).spectrum().total_counts

    sigma = np.sqrt(0.25 / shots) / weak  # the strong line's binomial scatter: 0.007
    # The weak line also loses up to 1 % to itself, and the expected value is rounded.
    assert (total / shots - 0.632434) / weak == pytest.approx(added, abs=3 * sigma + 0.01)


def test_without_dead_time_the_same_ions_are_all_counted():
    exposure = simulate_lines({100.0: 2.0}, 100_000, background_per_shot=0.5)
    recorded, arrived = exposure.spectrum(), exposure.spectrum(dead_time=False)

    assert (arrived.counts >= recorded.counts).all()
    assert arrived.total_counts == pytest.approx(250_000, abs=4 * 500)  # Poisson, 4 σ
    assert (arrived.instrument.dead_time_ns, recorded.instrument.dead_time_ns) == (0, 10)
    assert recorded.origin == "simulated"


@pytest.mark.parametrize("paralysable", [False, True])
def test_background_meets_the_textbook_rates(paralysable):
    profile, rate, shots = COSIMA.replace(bins=1000), 0.1, 20_000
    exposure = simulate_lines(
        {}, shots, 1, profile, background_per_shot=1000 * rate, paralysable=paralysable
    )
    counts = exposure.spectrum().counts

    expected = rate * np.exp(-rate * 5.12) if paralysable else rate / (1 + rate * 5.12)
    assert counts[50:].sum() == pytest.approx(950 * shots * expected, abs=4 * counts.sum() ** 0.5)
    # The detector is fresh at each shot, so the first bin loses only to itself.
    assert counts[0] == pytest.approx(shots * -np.expm1(-rate), abs=4 * counts[0] ** 0.5)


def test_a_varying_yield_keeps_its_mean_and_gives_negative_binomial_losses():
    exposure = simulate_lines({100.0: 1.0}, 200_000, yield_variation=0.5)

    arrived_sigma, recorded_sigma = np.sqrt(np.array([1.25, 0.25]) * 200_000)
    arrived = exposure.spectrum(dead_time=False).total_counts
    assert arrived == pytest.approx(200_000, abs=4 * arrived_sigma)
    recorded = 200_000 * stats.nbinom.sf(0, 4, 0.8)  # 0.590, against 0.632 at a steady yield
    assert exposure.spectrum().total_counts == pytest.approx(recorded, abs=4 * recorded_sigma)


def test_lines_widen_with_flight_time():
    profile = COSIMA.replace(fwhm_growth=5e-4)
    counts = simulate_lines({100.0: 1.0}, 100_000, 1, profile).spectrum(dead_time=False).counts

    variance = np.average(np.arange(-30, 31) ** 2, weights=counts[NEAR]) - 1 / 12
    assert 2.355 * variance**0.5 == pytest.approx(np.hypot(2.5, 8), rel=0.009)  # 4 / √(2n)


@settings(max_examples=40)
@given(
    ions_per_shot=st.sampled_from([0.0, 0.001, 0.3, 10.0, 3000.0]),
    shots=st.integers(1, 60_000),
    frames=st.integers(1, 40),
    threads=st.integers(1, 4),
    bins=st.sampled_from([6000, 131_072]),
    yield_variation=st.sampled_from([0.0, 0.0, 0.4]),
    seed=st.integers(0, 2**70),
)
def test_any_frame_size_and_thread_count_gives_the_same_histogram(
    ions_per_shot, shots, frames, threads, bins, yield_variation, seed
):
    shots = shots if ions_per_shot < 100 else shots // 500 + 1
    exposure = simulate_lines(
        {1.0: ions_per_shot / 2},
        shots,
        seed,
        COSIMA.replace(bins=bins),
        background_per_shot=ions_per_shot / 2,
        yield_variation=yield_variation,
    )
    whole = exposure.spectrum().counts

    histogram, shots_seen = add_up(exposure.frames(shots // frames + 1, threads), bins)
    assert shots_seen == shots
    assert np.array_equal(histogram, whole)
    assert np.array_equal(exposure.spectrum(threads).counts, whole)


def test_a_shorter_exposure_is_the_start_of_a_longer_one():
    short, long = (simulate_material("albite", shots, seed=3) for shots in (777, 5000))
    frames = long.frames(1)

    histogram, _ = add_up((next(frames) for _ in range(777)), COSIMA.bins)
    assert np.array_equal(histogram, short.spectrum().counts)


def test_seeds_give_independent_spectra():
    totals = [
        simulate_lines({100.0: 1.0}, 1000, seed).spectrum().total_counts for seed in range(200)
    ]
    scatter = np.var(totals, ddof=1) / (1000 * 0.6324 * 0.3676)
    assert 0.6 < scatter < 1.4  # 4 σ of a variance from 200 values


@pytest.mark.parametrize(
    ("lines", "keys", "cause"),
    [
        ({1.0: 20_000}, {}, "20,000 ions a shot are past the simulator's limit of 10,000"),
        ({1.0: 5}, {"shots": 10**11}, "ions in an exposure"),
        ({1.0: 1}, {"instrument": COSIMA.replace(bins=2**23)}, "bins are past"),
        ({1.0: 1}, {"instrument": COSIMA.replace(fwhm_bins=None)}, "must state"),
        ({1.0: 1}, {"instrument": COSIMA.replace(bin_ns=None)}, "no bin_ns"),
        ({1.0: 1}, {"shots": 0}, "shots"),
        ({1.0: 1}, {"seed": -1}, "seed"),
        ({1.0: float("nan")}, {}, "finite"),
        ({9000.0: 1}, {}, "outside the instrument's range"),
        ({"Xx": 1}, {}, "not a formula"),
        ({1.0: 1}, {"backgruond_per_shot": 1}, "did you mean 'background_per_shot'"),
    ],
)
def test_what_cannot_be_simulated_is_refused_at_once(lines, keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate_lines(lines, **keys)
