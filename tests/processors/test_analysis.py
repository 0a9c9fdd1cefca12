from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from processors import Context, Settings, analyze
from processors.results.report import Findings
from processors.rough_peaks import find_rough_peaks
from streamer import Archive
from tests.builders import COSIMA, poisson_spectrum
from tests.test_docs import ROOT, blocks
from tofcore.caveat import Kind

STAGES = {
    "processors.analysis": "find_rough_peaks",
    "processors.self_calibration.calibrate": "fit_scale",
    "processors.shape.measuring": "measure_shape",
    "processors.peaks.resolve": "find_lines",
    "processors.peaks.detection": "detect",
    "processors.classification.observation": "observe",
    "processors.classification.verdict": "classify",
}


def test_each_stage_runs_once_whoever_needs_it(monkeypatch, tmp_path):
    runs = Counter()

    def counted(stage):
        return lambda *given: runs.update([stage.__name__]) or stage(*given)

    import_module("processors.classification.processor")  # so that it keeps no stand-in
    for module, name in STAGES.items():
        monkeypatch.setattr(f"{module}.{name}", counted(getattr(import_module(module), name)))
    (tmp_path / "link.toml").write_text("bit_rate_bps = 1000\n")
    settings = Settings(watch_ions=("Na", "K"), link=tmp_path / "link.toml")
    analyze(poisson_spectrum({"Na": 900, "24Mg": 500}), settings)
    assert runs == Counter(STAGES.values())


def test_the_docs_processor_counts_on_a_file():
    (example,) = [one for one in blocks(ROOT / "docs/architecture.md", "python") if "Sodium" in one]
    exec(example, names := {})
    processor, context = names["Sodium"](), Context(poisson_spectrum({"Na": 500}))
    processor.start(context)
    assert processor.finish(context) == {"counts": context.spectrum.total_counts}


@pytest.mark.parametrize("fwhm_bins", [2, 9, 40, 150])
def test_rough_peaks_need_no_guess_at_the_width(fwhm_bins):
    instrument, masses = COSIMA.replace(fwhm_bins=fwhm_bins), np.array([20.0, 60, 150])
    found = find_rough_peaks(poisson_spectrum(dict.fromkeys(masses, 20_000), 0.5, 1, instrument))
    assert found.time_bins == pytest.approx(COSIMA.calibration.time_bins(masses), abs=fwhm_bins / 5)
    assert found.fwhm_bins == pytest.approx([fwhm_bins] * 3, rel=0.3)


def test_the_products_of_a_released_archive_are_read_as_types():
    with Archive.open(Path(__file__).parents[1] / "frozen" / "archive-v1.sqlite") as archive:
        exposures = [archive.load(one.id) for one in archive.exposures()]
    stored = [{kind: one.data for kind, one in each.products.items()} for each in exposures]
    assert any(stored)
    assert not [c for one in stored for c in Findings.of(one).caveats if "malformed" in c]


def test_a_malformed_product_costs_only_its_own_section():
    found = Findings.of({"mixture": {"mixture": {"fractions": 7}}, "detect": {"peaks": []}})
    assert found.peaks == [] and [one.kind for one in found.caveats] == ["processor_failed"]


def test_the_docs_explain_every_kind_of_caveat():
    page = (ROOT / "docs/report.md").read_text("utf-8")
    assert [kind for kind in get_args(Kind) if f"`{kind}`" not in page] == []
