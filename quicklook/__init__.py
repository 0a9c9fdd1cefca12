"""A quick look from Python: `import quicklook as ql`. The command line calls the same functions.

>>> import quicklook as ql
>>> ql.analyze(ql.simulate("albite", shots=20_000)).classification.label
'albite'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "InputError",
    "Measurement",
    "Report",
    "__version__",
    "analyze",
    "build_reference",
    "cluster",
    "connect",
    "fit",
    "measure_detector",
    "open_archive",
    "read",
    "read_all",
    "simulate",
    "simulate_all",
    "trace",
    "unmix",
    "validate_dead_time",
]

if TYPE_CHECKING:
    from quicklook.api.clustering import cluster
    from quicklook.api.dead_time import validate_dead_time
    from quicklook.api.detector import measure_detector
    from quicklook.api.fitting import fit
    from quicklook.api.measurements import Measurement, read, read_all, simulate, simulate_all
    from quicklook.api.references import build_reference
    from quicklook.api.reports import Report, analyze
    from quicklook.api.streams import connect, open_archive
    from quicklook.api.tracing import trace
    from quicklook.api.unmixing import unmix
    from tofcore import InputError, __version__
else:
    _MODULES = {
        "quicklook.api.clustering": ("cluster",),
        "quicklook.api.dead_time": ("validate_dead_time",),
        "quicklook.api.detector": ("measure_detector",),
        "quicklook.api.fitting": ("fit",),
        "quicklook.api.measurements": (
            "Measurement",
            "read",
            "read_all",
            "simulate",
            "simulate_all",
        ),
        "quicklook.api.references": ("build_reference",),
        "quicklook.api.reports": ("Report", "analyze"),
        "quicklook.api.streams": ("connect", "open_archive"),
        "quicklook.api.tracing": ("trace",),
        "quicklook.api.unmixing": ("unmix",),
        "tofcore": ("InputError", "__version__"),
    }

    def __getattr__(name: str) -> Any:
        """Import each name on first use, so that the import and every command start quickly."""
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
