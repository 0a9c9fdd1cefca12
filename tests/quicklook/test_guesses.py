"""Every view marks a guess alike, also for peaks that were stored without a `name`."""

import pytest

from processors.analysis import Analysis
from processors.report import report_on
from processors.results.peaks import Peak
from processors.results.posteriors import Line
from processors.spot_map.windows import windows_of_ion
from quicklook.batch.table import as_row
from quicklook.dashboard.markup import species_name
from quicklook.dashboard.scene import Shown
from quicklook.show.peak_table import full_table, short_table
from tests.builders import poisson_spectrum
from tofcore.measurement import Measurement


@pytest.mark.parametrize(("score", "text"), [(0.51, "Al"), (0.5, "Al?")])
def test_views_agree(score, text):
    species = [{"formula": "Al", "score": score}, {"formula": "BeO", "score": 0.3}]
    peak = Peak.from_dict({"counts": 9, "mz": 26.98, "species": species})
    table = full_table([peak])
    assert (table.columns[-3:-1], table.rows[0][-2]) == (["time_bins", "name"], text)
    assert short_table([peak]).rows[0][3] == f"{text}, BeO?"
    assert Line(formula=None, species=peak.species, mz=None, ions=None).name == text

    spectrum = poisson_spectrum()
    report = report_on(Analysis(spectrum), products={}).but(peaks=[peak])
    assert as_row(report, False)["strongest_species"] == text

    event = {"event": "appeared", "id": 1, "counts": 9, "shots": 5, "species": "Al", "score": score}
    shown = Shown(id="a", measurement=Measurement.of(spectrum), total_counts=9, detections=(event,))
    assert [species_name(one) for one in (peak, *shown.peaks)] == [text, text]
    assert windows_of_ion(text, "positive", 0.0) == (54, 54)
