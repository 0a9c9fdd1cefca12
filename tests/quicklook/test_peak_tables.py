"""Tables of peaks as reference spectra and as what is classified."""

import numpy as np
import pytest

import quicklook as ql
from processors.analysis import Analysis
from processors.settings import Settings
from tofcore.formats import ReadOptions, read_measurement


def write(path, mz, columns, head=""):
    rows = (",".join(map(str, row)) for row in zip(mz, *columns.values(), strict=True))
    path.write_text(f"{head}m/z,{','.join(columns)}\n" + "\n".join(rows) + "\n")
    return path


def replicates(patterns, count=5):
    random = np.random.default_rng(0)
    return {
        f"{name}-{n}": random.poisson(own) for name, own in patterns.items() for n in range(count)
    }


@pytest.mark.parametrize(
    ("case", "kind", "polarity"),
    [("markers-above-300.csv", "integer", None), ("two-peaks-one-mass.csv", "peaks", "positive")],
)
def test_a_table_is_seen_alike_in_a_set_and_against_it(shared, case, kind, polarity):
    built = ql.build_reference(path := shared / "cases" / case)
    assert (built.set.features.kind, built.set.polarity) == (kind, polarity)
    settings = Settings(reference=built.__fspath__())
    for row, one in enumerate(ql.read_all(path)):
        analysis = Analysis(one, settings)
        assert np.array_equal(analysis.observation.counts, built.set.counts[row])
        assert analysis.classification.section.label == one.label.partition("-")[0]
    view = read_measurement(path, ReadOptions(spectrum="1"))
    assert np.array_equal(Analysis(view, settings).observation.counts, built.set.counts[0])


def test_normalised_values_are_unmixed(shared):
    built = ql.build_reference(shared / "cases/normalised-set.csv")
    found = ql.unmix(shared / "cases/normalised-half.csv", reference=built)
    assert found.explained
    assert [one.fraction for _, one in found.shown] == pytest.approx([0.56, 0.44], abs=0.01)


@pytest.mark.parametrize(
    "mz",
    [[23, 39, 1500, 2400], [22.99, 38.96, 1500.9, 2400.4], [22.99, 38.96, 56.0261, 56.0262]],
    ids=["whole masses", "heavy", "barely resolved"],
)
def test_no_marker_is_lost_or_merged(tmp_path, mz):
    columns = replicates({"a": [9000, 5000, 4000, 100], "b": [9000, 5000, 100, 4000]})
    built = ql.build_reference(write(tmp_path / "set.csv", mz, columns))
    assert built.set.counts.sum() == np.sum([*columns.values()])
    assert len(set(built.set.features.names)) == built.set.features.mz.size
    one = write(tmp_path / "one.csv", mz, {"counts": [4500, 2500, 50, 2000]})
    assert ql.analyze(one, reference=built).classification.label == "b"


def test_tables_that_list_only_their_own_peaks_keep_them_all(tmp_path):
    peaks = {"a": ([22.99, 38.96], [9000, 5000]), "b": ([22.99, 38.96, 412.3], [9000, 5000, 900])}
    files = {
        label: [
            write(tmp_path / f"{name}.csv", mz, {"counts": row})
            for name, row in replicates({label: own}, 3).items()
        ]
        for label, (mz, own) in peaks.items()
    }
    built = ql.build_reference(files)
    assert ql.analyze(files["b"][0], reference=built).classification.drivers[0].mz == 412
    assert ql.analyze(files["a"][0], reference=built).classification.label == "a"


def test_the_other_polarity_is_refused_and_peaks_that_the_set_lacks_forbid_a_decision(tmp_path):
    mz, own = [22.99, 55.934, 56.062, 91.05], [9000, 6000, 500, 2000]
    columns = replicates({"a": own, "b": [9000, 500, 6000, 2000]})
    built = ql.build_reference(write(tmp_path / "set.csv", mz, columns, "# polarity: positive\n"))
    negative = write(tmp_path / "n.csv", mz, {"counts": own}, "# polarity: negative\n")
    assert ql.analyze(negative, reference=built).classification is None

    assert ql.analyze(
        write(tmp_path / "a.csv", mz, {"counts": own}), reference=built
    ).classification.decided
    report = ql.analyze(
        write(tmp_path / "x.csv", [*mz, 62.93], {"counts": [*own, 7500]}), reference=built
    )
    assert (report.classification.decided, report.mixture.explained) == (False, False)
    assert any("30% of the signal is in peaks" in one for one in report.warnings)
