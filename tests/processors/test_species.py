import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molmass import Formula

from processors.results.peaks import Peak
from processors.species import name_peaks
from processors.species.isotopes import isotopic_forms, unit_mass_shares
from processors.species.ranking import name
from processors.species.table import ion_table
from tofcore import InputError, ion_mz


def named(lines, polarity="positive", sigma=0.001, stated=True, **options):
    """Name peaks given as `{formula or m/z: ions}`."""
    mz = np.array([ion_mz(one, polarity) if isinstance(one, str) else one for one in lines])
    ions = np.array(list(lines.values()), dtype=float)
    errors = np.full(mz.size, sigma)
    return name_peaks(mz, errors, ions, ions**0.5, polarity if stated else None, **options)


def first(lines, *arguments, **options):
    return [found[0]["formula"] for found in named(lines, *arguments, **options)]


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("polarity", "formulas"),
    [
        ("positive", "H 7Li C CH3 Na Al C2H3 K Ca Ca++ CaH CaO CaOH CH4N C2H3O 28SiC3H9 In Cs Au"),
        ("negative", "H O OH F C2 C2H CN S CNO 28SiO2 PO3 SO3 I Au"),
    ],
)
def test_usual_ions_are_named_first_and_spelled_as_usual(polarity, formulas, stated):
    lines = dict.fromkeys(formulas.split(), 100)
    assert first(lines, polarity, 0.0005, stated) == list(lines)


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_every_spelling_reads_back_as_its_mass(polarity):
    table = ion_table(polarity)
    assert len(set(table.formulas)) == table.mz.size
    some = slice(None, None, 13)
    masses = [ion_mz(formula, polarity) for formula in table.formulas[some]]
    assert masses == pytest.approx(table.mz[some], abs=1e-9)


def test_abundances_agree_with_molmass():
    expected = Formula("Cu3").spectrum()
    for form in isotopic_forms((("Cu", 3),)):
        assert form.abundance == pytest.approx(expected[round(form.mass)].fraction)


def test_shares_at_unit_mass_agree_with_molmass():
    lowest, shares = unit_mass_shares((("Ru", 2), ("O", 1)))
    for number, expected in Formula("Ru2O").spectrum().items():
        assert shares[number - lowest] == pytest.approx(expected.fraction, abs=1e-6)


def names(lines, ppm=0.0, **options):
    mz = [ion_mz(one) * (1 + 1e-6 * ppm) if isinstance(one, str) else one for one in lines]
    peaks = [
        Peak(n, n**0.5, mz=at, mz_sigma=0.001) for at, n in zip(mz, lines.values(), strict=True)
    ]
    name(peaks, "positive", (), **options)
    return [peak.name for peak in peaks]


def test_only_a_likely_candidate_is_a_name():
    lines = {"VO": 100, "Na": 50, 5.4: 70}
    assert first({"VO": 100}) == ["VO"]
    assert names(lines) == [None, "Na", None]


def test_names_are_less_sure_where_the_table_explains_few_peaks():
    line, strangers = {ion_mz("C7H4") - 0.003: 100}, dict.fromkeys(np.arange(30, 70) + 0.3, 100)
    assert named(line | strangers)[0][0]["score"] < named(line)[0][0]["score"] - 0.05


def test_a_scale_that_was_kept_is_judged_by_all_peaks_together():
    formulas = ["CH3", "Na", "Al", "C2H3", "C3H5", "C3H7", "C4H7", "28SiC3H9", "In", "Au"]
    lines = dict.fromkeys(formulas, 30)
    assert names(lines, 400) != formulas
    assert names(lines, 400, scale_kept=True) == names(lines, scale_kept=True) == formulas


@pytest.mark.parametrize(("ions", "expected"), [(600, "13CC3H7"), (1300, "C4H8")])
def test_a_rare_isotope_is_its_peak_only_if_it_makes_up_most_of_it(ions, expected):
    between = (ion_mz("13CC3H7") + ion_mz("C4H8")) / 2
    assert first({"C4H7": 10_000, between: ions})[1] == expected


def test_a_kind_of_ion_is_likelier_where_other_peaks_are_of_it():
    between = (ion_mz("C3H6N") + ion_mz("C4H8")) / 2
    amines, alkyls = "CH4N C2H6N C3H8N C4H8N C5H10N C4H10N", "C2H5 C3H5 C3H7 C5H9 C6H11 C7H13"
    for others, expected in ((amines, "C3H6N"), (alkyls, "C4H8")):
        assert (
            first({between: 100} | dict.fromkeys(others.split(), 100), sigma=0.004)[0] == expected
        )


def test_the_mass_difference_is_peak_less_ion():
    ((best, *_),) = named({ion_mz("Na") + 0.0007: 500})
    assert (best["formula"], best["delta_mz"]) == ("Na", pytest.approx(0.0007))


def test_the_isotope_pattern_decides_between_isobars():
    between = (ion_mz("58Ni") + ion_mz("58Fe")) / 2
    assert first({between: 680, "60Ni": 262}, sigma=0.002)[0] == "58Ni"
    iron = {between: 680, "54Fe": 14_100, "56Fe": 221_000, "57Fe": 5100}
    assert first(iron, sigma=0.002)[0] == "58Fe"


def test_a_whole_isotope_pattern_outweighs_a_scale_that_is_a_little_off():
    titanium = {"46Ti": 825, "47Ti": 744, "48Ti": 7372, "49Ti": 541, "50Ti": 518}
    off = {ion_mz(formula) + 0.02: ions for formula, ions in titanium.items()}
    assert first(off, fwhm_mz=np.full(5, 0.08)) == list(titanium)


def test_a_mixed_cluster_needs_both_its_atoms():
    def score(*atoms):
        found = named({"NaAlO": 100} | dict.fromkeys(atoms, 5000))[0]
        return sum(one["score"] for one in found if one["formula"] == "NaAlO")

    assert score("Na") < 0.7 < 0.9 < score("Na", "Al")


def test_a_missing_isotope_counts_against_a_candidate():
    alone, paired = named({"63Cu": 6900, "Na": 50}), named({"63Cu": 6900, "65Cu": 3100, "Na": 50})
    assert alone[0][0]["score"] < 0.7 < 0.99 < paired[0][0]["score"]


def test_implanted_indium_needs_no_second_isotope():
    assert named({"In": 50_000, "Na": 50})[0][0]["score"] > 0.95


def test_an_oxide_is_likelier_beside_its_atom():
    assert named({"VO": 100, "V": 1000})[0][0]["score"] > 2 * named({"VO": 100})[0][0]["score"]


def test_own_ions_are_offered_once_in_the_users_spelling_with_their_isotopes():
    lines = {"C27H45": 1000, "[13C]C26H45": 290, "C7H7": 500, "NaCl2Cs2": 100}
    found = named(lines, extra=("C27H45", "C6H5CH2", "NaCl2Cs2"))
    assert [one[0]["formula"] for one in found] == ["C27H45", "13CC26H45", "C6H5CH2", "NaCl2Cs2"]
    assert "C7H7" not in [one["formula"] for one in found[2]]


def test_a_mass_that_no_ion_has_gets_no_name():
    assert named({5.4: 1000}) == [[]]


def test_a_bad_own_ion_is_refused_before_any_peak_is_seen():
    with pytest.raises(InputError, match="Qq"):
        name_peaks(*np.empty((4, 0)), None, ["Qq"])


@given(st.lists(st.tuples(*[st.floats(-10, 1e3) | st.just(np.nan)] * 4), max_size=20))
def test_any_peaks_get_ranked_candidates_that_json_can_hold(rows):
    found = name_peaks(*np.reshape(rows, (-1, 4)).T, "positive")
    assert len(json.loads(json.dumps(found, allow_nan=False))) == len(rows)
    for candidates in found:
        scores = [one["score"] for one in candidates]
        assert scores == sorted(scores, reverse=True) and sum(scores) <= 1 + 1e-9
