import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quicklook as ql
import sim
from quicklook.studies.cluster.grouping import OUTLIER, find_groups
from streamer import Publisher, running_hub
from tests.builders import invoke, poisson_spectrum
from tofcore import InputError, write_spectrum

SALTS = [{"Na": 4000, "39K": 500}] * 5 + [{"Na": 500, "39K": 4000}] * 4 + [{"Na": 900, "Cs": 4000}]


def table(path):
    return pd.read_csv(path, comment="#")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("salts")
    for n, lines in enumerate(SALTS):
        write_spectrum(poisson_spectrum(lines, seed=n), folder / f"={n}.csv")
    (folder / "notes.txt").write_text("taken on a Monday")
    return folder


def test_the_rasters_grains_and_substrate_are_found_and_seed_a_set(tmp_path):
    out, names = tmp_path / "out", ["gold", "olivine", "albite", "calcite"]
    options = "--out", out, "--save-reference", out / "set.npz", "--names", ",".join(names)
    shown = invoke("cluster", "raster", *options)
    truth = [one.material for one in sim.load_scenario("raster").exposures()]
    assert table(out / "groups.csv")["group_name"].tolist() == truth
    markers = table(out / "markers.csv").groupby("group")["ion"].first().tolist()
    assert markers == ["Au", "24Mg", "Al", "Ca"]
    assert "simulated" in shown and "warning" not in shown

    matrix, scores, loadings = (
        table(out / f"{one}.csv") for one in ("peak-matrix", "scores", "loadings")
    )
    assert list(map(float, matrix.columns[1:])) == loadings["feature"].tolist()
    assert len(matrix) == len(scores) == 25
    weights = loadings.filter(like="PC").to_numpy()
    np.testing.assert_allclose(weights.T @ weights, np.eye(weights.shape[1]), atol=1e-6)
    assert (out / "clusters.png").read_bytes().startswith(b"\x89PNG")
    grain = ql.simulate("albite", shots=10_000, seed=7)
    assert ql.analyze(grain, reference=out / "set.npz").classification.label == "albite"


def test_a_folder_gives_groups_an_outlier_and_labels_for_a_set(folder, tmp_path):
    inputs = shutil.copytree(folder, tmp_path / "in")
    for _ in range(2):  # the second run must not take the first one's tables for spectra
        options = "--out", inputs / "out", "--features=onboard", "--force", "--json"
        found = json.loads(invoke("cluster", inputs, *options))
    assert [len(one["spectra"]) for one in found["groups"]] == [5, 4]
    (odd,) = found["outliers"]
    assert (odd["spectra"], odd["markers"][0]["mz"]) == (["=9.csv"], 133)
    assert [one["kind"] for one in found["caveats"]] == ["left_out"]
    assert found["warnings"][0].startswith("left out what is no finished spectrum (1): notes.txt")
    assert "\n=" not in (inputs / "out/groups.csv").read_text()
    built = ql.build_reference(inputs / "out/group-labels.csv")
    assert built.to_dict()["classes"] == {"group 1": 5, "group 2": 4}


def test_an_archives_exposures_are_grouped_by_their_spectra_and_by_their_metadata(tmp_path):
    with running_hub(path := tmp_path / "a.sqlite") as address, Publisher(address) as source:
        for n, lines in enumerate(SALTS[1:9]):
            spectrum = poisson_spectrum(lines, seed=n)
            with source.exposure(spectrum.instrument, metadata={"day": n % 2}) as one:
                one.send_histogram(1000, spectrum.counts)
    found = ql.cluster(path, features="integer", names="sodium,potassium")
    assert found.labels == ["sodium"] * 4 + ["potassium"] * 4
    found.write(tmp_path)
    labels = tmp_path / "group-labels.csv"
    built = ql.build_reference(path, labels=labels, group="day").set
    assert (built.classes, built.training.groups.tolist()) == (("sodium", "potassium"), [0, 1] * 4)
    with pytest.raises(InputError, match="did you mean 'day'"):
        ql.build_reference(path, labels=labels, group="days")


def test_one_material_is_one_group_however_its_ions_vary():
    spots = [
        ql.simulate("olivine", shots=(1_000, 20_000)[n % 2], seed=n, spread=False)
        for n in range(16)
    ]
    found = ql.cluster(spots, features="onboard")
    assert set(found.labels) == {"group 1"}
    assert "none stand apart" in repr(found)
    with pytest.raises(InputError, match="at least two groups"):
        found.as_reference()


@pytest.mark.long
def test_the_real_copper_grid_parts_into_bars_and_holes(shared):
    spots = ql.cluster(shared / "data/phi-cu-grid/cu_grid.h5").to_pandas()
    image = spots.pivot(index="y_um", columns="x_um", values="group").to_numpy()
    assert set(image.ravel()) == {1, 2}
    # The grouping knows no positions. At random, 55 % of neighbours would agree, to within 3 %.
    assert np.mean(image[:, 1:] == image[:, :-1]) > 0.65 < np.mean(image[1:] == image[:-1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": 11}, "at least 11 spectra here, and there are 10"),
        ({"pattern": "=1.*"}, "at least 3 spectra"),
        ({"binning": 2}, "not one imaging run"),
        ({"names": "a,a", "features": "integer"}, "2 different names"),
    ],
)
def test_what_cannot_be_grouped_is_explained(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        ql.cluster(folder, **options)


def test_both_polarities_are_not_grouped_together():
    spots = [
        poisson_spectrum({"O": 900}, seed=n, polarity=("positive", "negative")[n % 2])
        for n in range(4)
    ]
    with pytest.raises(InputError, match="negative polarity"):
        ql.cluster(spots, features="integer")


def test_a_gradient_is_not_cut_into_groups():
    random = np.random.default_rng(0)
    points = random.random((60, 1)) * [1, 0, 0] + random.normal(0, 0.02, (60, 3))
    assert set(find_groups(points, np.full(60, 0.01), None, 0)) == {0}


@settings(max_examples=15)
@given(st.lists(st.integers(3, 9), min_size=2, max_size=4), st.integers(0, 99))
def test_clear_groups_of_any_sizes_are_numbered_by_size(sizes, seed):
    truth = np.repeat(np.arange(len(sizes)), sizes)
    points = np.eye(8)[truth] + np.random.default_rng(seed).normal(0, 0.01, (truth.size, 8))
    groups = find_groups(points, np.full(truth.size, 0.03), None, seed)
    assert OUTLIER not in groups
    assert len(set(zip(truth, groups, strict=True))) == len(sizes)
    assert np.bincount(groups).tolist() == sorted(sizes, reverse=True)
