"""Naming what a spectrum is of, against a reference set, at any number of ions."""

from processors.classification.building import build_reference
from processors.classification.observation import Observation, Observer, observe_spectrum
from processors.classification.reference import ReferenceSet
from processors.classification.samples import Sample
from processors.classification.storage import choose_reference, load_reference, save_reference
from processors.classification.verdict import classify_peak_list, classify_spectrum

__all__ = [
    "Observation",
    "Observer",
    "ReferenceSet",
    "Sample",
    "build_reference",
    "choose_reference",
    "classify_peak_list",
    "classify_spectrum",
    "load_reference",
    "observe_spectrum",
    "save_reference",
]
