"""The processors by name. Each is imported only when asked for."""

from dataclasses import fields

from processors.interface import Processor
from processors.settings import Settings
from tofcore.errors import InputError, suggest
from tofcore.plugins import load_attribute

BUILT_IN = {
    "peak-list": "processors.peak_list:PeakListProcessor",
    "detect": "processors.detect:DetectProcessor",
    "classify": "processors.classification.processor:ClassifyProcessor",
    "mixture": "processors.mixture:MixtureProcessor",
    "monitor": "processors.monitor.processor:MonitorProcessor",
    "map": "processors.spot_map:MapProcessor",
    "telemetry": "processors.telemetry:TelemetryProcessor",
    "blank": "processors.blank.processor:BlankProcessor",
}
REPORTED = ("peak-list", "detect", "classify", "mixture", "monitor")
"""The processors whose final products make up every report."""
WITH_SECTIONS = (*REPORTED, "blank")
"""Those whose products become sections of the report, if they ran."""
_SCALE = frozenset(("recalibrate", "calibration_lines", "time_corrections"))
_SCALE |= {"detector_corrections", "correction"}
_LINES = _SCALE | {"false_alarm", "method", "line_shape", "ions", "dead_time_error"}
_SETTINGS_USED = {
    "peak-list": _SCALE | {"watch_ions", "ratios", "dead_time_error"},
    "detect": _LINES,
    "classify": _SCALE | {"reference"},
    "mixture": _SCALE | {"reference"},
    "monitor": _SCALE | {"false_alarm", "reference", "limits"},
    "map": _SCALE,
    "telemetry": _LINES | {"reference", "link", "limits"},
    "blank": _LINES | {"blank"},
}


def settings_unused_by(*names: str) -> frozenset[str]:
    """Return the settings that change no product of these processors. A user's may use any."""
    every = frozenset(field.name for field in fields(Settings))
    return every.difference(*(_SETTINGS_USED.get(name, every) for name in names))


def reported(settings: Settings) -> tuple[str, ...]:
    """Return the processors behind a report with these settings."""
    asked_for = {"blank": settings.blank, "telemetry": settings.link}
    return (*REPORTED, *(name for name, given in asked_for.items() if given))


def load_processor(name: str | type[Processor]) -> type[Processor]:
    """Return a built-in processor, or a user's, which may be named as `module:Class`."""
    if isinstance(name, str) and name not in BUILT_IN and ":" not in name:
        raise InputError(f"unknown processor {name!r}: {suggest(name, BUILT_IN)}")
    found = load_attribute(BUILT_IN.get(name, name)) if isinstance(name, str) else name
    if not (isinstance(found, type) and issubclass(found, Processor)):
        raise InputError(f"{name} is not a subclass of processors.Processor")
    return found


def kind_of(processor: type[Processor]) -> str:
    """Return the name that a processor's products are published under."""
    return processor.kind or processor.__name__
