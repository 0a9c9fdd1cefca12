"""The widths of lines, and the contours of a fit."""

import numpy as np
import pytest
from scipy.stats import norm

import quicklook as ql
from processors.analysis import Analysis
from processors.own_shapes import own_widths, stack_lines
from quicklook.show.contours import contours
from sim import simulate_lines
from tests.builders import COSIMA, invoke, poisson_spectrum
from tofcore import InputError, write_spectrum

SHORT = COSIMA.replace(bins=16_000)
LINES = dict.fromkeys(("H", "C", "CH3", "Na", "Al", "K"), 2e4)


def test_a_line_shows_its_own_width_where_the_report_holds_it_to_the_law():
    spectrum = poisson_spectrum(LINES, instrument=SHORT)
    broad = poisson_spectrum({"Mg": 150}, instrument=SHORT.replace(fwhm_bins=3.0))
    spectrum.counts[:] += broad.counts
    widths = {round(one.peak.mz): one for one in own_widths(Analysis(spectrum))}
    own = widths.pop(24)
    assert own.peak.fwhm_bins < 2.6 < own.fwhm_bins
    assert own.sigma_bins == pytest.approx(3 / np.sqrt(2 * 150), rel=0.2)
    assert own.fwhm_bins == pytest.approx(3.0, abs=3 * own.sigma_bins)
    assert [one.fwhm_bins for one in widths.values()] == pytest.approx([2.5] * 6, rel=0.02)  # 4 σ


def test_widths_and_the_stack_allow_for_dead_time():
    lines = dict.fromkeys(LINES, 1.0)
    analysis = Analysis(simulate_lines(lines, 20_000, 1, SHORT).spectrum())
    assert [one.fwhm_bins for one in own_widths(analysis)] == pytest.approx([2.5] * 6, rel=0.025)
    stack = stack_lines(analysis)
    core = np.abs(stack.offsets) < 0.7
    assert stack.measured[core] == pytest.approx(stack.shape[core], rel=0.05)
    gaussian = norm.pdf(stack.offsets[core], scale=np.hypot(1 / 2.355, 0.4 / 12**0.5))  # binned
    assert stack.measured[core] == pytest.approx(gaussian, rel=0.05)


def test_analyze_draws_the_widths_with_blends_marked(tmp_path):
    spectrum = poisson_spectrum(LINES | {"Mg": 9000, "C2": 3000}, instrument=SHORT, label="$a^$")
    write_spectrum(spectrum, tmp_path / "in.csv")
    invoke("analyze", tmp_path / "in.csv", "--what=widths", "--out", tmp_path / "widths.svg")
    drawn = (tmp_path / "widths.svg").read_text("utf-8")
    assert all(text in drawn for text in ("$a^$", "blend", "width law", "stacked counts"))
    for what, name, cause in (("widths", "a.csv", "must end in"), ("peaks", "a.png", "picture")):
        with pytest.raises(InputError, match=cause):
            invoke("analyze", "absent.csv", "--what", what, "--out", tmp_path / name)


def test_without_lines_the_widths_say_so():
    report = ql.analyze(poisson_spectrum(instrument=SHORT))
    assert "no line is clear" in report.plot_widths().axes[0].texts[0].get_text()
    with pytest.raises(InputError, match="stored report"):
        ql.Report.from_dict(report.to_dict()).plot_widths()


def test_contours_hold_their_shares_of_a_correlated_normal():
    x, other = np.random.default_rng(1).standard_normal((2, 40_000))
    shares = np.array([0.5, 0.68, 0.9, 0.95])
    found = contours(x, 0.6 * x + 0.8 * other, shares)
    cell = np.diff(found.x)[2] * np.diff(found.y)[2]
    areas = [(found.density > height).sum() * cell for height in found.heights]
    assert areas == pytest.approx(-2 * np.pi * 0.8 * np.log(1 - shares), rel=0.03)


def test_a_fits_contours_lie_around_each_lines_own_mass_and_ions():
    spectrum = poisson_spectrum(LINES | {"Mg": 2000, "C2": 300}, instrument=SHORT)
    fit = ql.fit(spectrum, mass=24, lines=2, steps=1000, seed=1)
    panels = [one for one in fit.plot().axes if "50, 68, 90, 95 %" in one.get_title()]
    for panel, line in zip(panels, fit.lines, strict=True):
        innermost = panel.collections[0].get_paths()[0]
        assert innermost.contains_point((line.mz.median, line.ions.median))
        assert not innermost.contains_point((line.mz.median, line.ions.intervals["90"][1]))
