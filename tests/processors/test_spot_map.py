import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from processors import Settings
from processors.peak_list import make_peak_list
from processors.report import final_products
from processors.spot_map import Raster, Spots, group_spots, make_map, peak_list_spot, pixel_spots
from processors.spot_map.spots import exposure_spot
from tests.builders import COSIMA, poisson_spectrum
from tofcore import InputError, Position, Spectrum, ion_mz
from tofcore.measurement import SingleIons

SCALE = COSIMA.calibration


def spot(counts, column=0, raster="a", **facts):
    """A spot with exactly these counts of some ions."""
    histogram = np.zeros(COSIMA.bins, np.int64)
    for ion, count in counts.items():
        histogram[round(SCALE.time_bins(ion_mz(ion)))] = count
    position = Position(50.0 * column, 0.0, raster, 0, column)
    facts = {"shots": 1000, "polarity": "positive"} | facts
    return exposure_spot(Spectrum(histogram, COSIMA, position=position, **facts), SCALE)


def row(*spots, **facts):
    return Raster(tuple(spot(counts, column, **facts) for column, counts in enumerate(spots)))


def test_an_ion_is_told_from_its_organic_neighbour():
    raster = row({"28Si": 100, "C2H4": 7}, {"C2H4": 40})
    assert make_map(raster, "Si").values.tolist() == [0.1, 0]
    assert make_map(raster, "C2H4").values.tolist() == [0.007, 0.04]
    assert make_map(raster, "28").values.tolist() == [0.107, 0.04]
    assert make_map(raster, "Si").sigmas.tolist() == [0.01, 0.001]
    assert make_map(row({"Si": 100}, shots=None), "Si").unit == "counts"


def test_a_ratio_is_masked_by_its_divisor_alone():
    raster = row({"24Mg": 400, "28Si": 100}, {"24Mg": 400, "28Si": 9}, {"28Si": 100})
    found = make_map(raster, " 24Mg / 28Si")
    assert found.values == pytest.approx([4, np.nan, 0], nan_ok=True)
    assert found.sigmas[0] == pytest.approx(4 * (1 / 400 + 1 / 100) ** 0.5)
    assert not np.isnan(make_map(raster, "24Mg/28Si", min_counts=9).values).any()


@pytest.mark.parametrize("name", ["", "Mg/", "Mg/Si/O", "Xx", "nan", "1e9", "-3", "C100"])
def test_what_is_no_map_is_refused(name):
    with pytest.raises(InputError):
        make_map(row({"Si": 1}), name)


def test_rasters_part_by_name_polarity_and_repeated_place():
    spots = [
        spot({}, 0),
        spot({}, 0, "b"),
        spot({}, 1),
        spot({}, 1, polarity="negative"),
        spot({}, 0),
    ]
    rasters = group_spots(zip(spots, "vwxyz", strict=True))
    assert [one.classes for one in rasters] == [("v", "x"), ("w",), ("y",), ("z",)]
    assert rasters[0].spacing() == (50, 50)


def test_the_product_holds_every_count_and_agrees_with_the_peak_list():
    spectrum = poisson_spectrum({"Na": 900, "Au": 500}, 0.2, position=Position(1.0, 2.0))
    product = final_products(spectrum, Settings(recalibrate=False), ["map"])["map"]
    spots, rows = (
        Spots.from_dict(json.loads(json.dumps(product))["spot"]),
        make_peak_list(spectrum, SCALE),
    )
    (ours,) = spots.peak_lists()
    assert ours.total_counts == spectrum.total_counts
    assert np.array_equal(ours.organic, rows.organic)
    assert np.array_equal(ours.inorganic, rows.inorganic)
    assert np.array_equal(ours.high_mass[:28], rows.high_mass[:28])

    facts = {"polarity": "positive", "origin": "simulated", "shots": spectrum.shots}
    from_rows = Raster((peak_list_spot(rows, spectrum.position, **facts),))
    for name in ("Na/Au", "total"):
        assert make_map(from_rows, name).values == make_map(Raster((spots,)), name).values
    with pytest.raises(InputError, match="1 to 300"):
        make_map(from_rows, "Au2")
    with pytest.raises(InputError, match="version 2"):
        Spots.from_dict(product["spot"] | {"version": 2})
    assert final_products(replace(spectrum, position=None), Settings(), ["map"]) == {}


def test_a_version_1_spot_is_still_read():
    spot = json.loads((Path(__file__).parents[1] / "frozen/map-v1.json").read_text("utf-8"))
    assert make_map(Raster((Spots.from_dict(spot),)), "24Mg/28Si").values.tolist() == [3]


def test_pixels_are_binned_where_they_lie():
    bins = np.full(4, round(SCALE.time_bins(ion_mz("Na"))))
    spectrum = Spectrum(np.bincount(bins, minlength=COSIMA.bins), COSIMA)
    events = SingleIons(
        spectrum, bins, pixel=np.array([0, 6, 4, 14]), raster_shape=(3, 5), pixel_um=2.0
    )
    raster = Raster((pixel_spots(events, SCALE, binning=2),))
    assert make_map(raster, "Na").values.reshape(2, 3).tolist() == [[2, 0, 1], [0, 0, 1]]
    assert [axis.tolist() for axis in raster.coordinates()] == [[1, 5, 9] * 2, [1] * 3 + [5] * 3]
