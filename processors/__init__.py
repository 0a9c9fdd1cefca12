"""From counts to products: peak list, peaks, classification, mixtures, maps and telemetry."""

from processors.interface import Context, Processor
from processors.report import analyze
from processors.settings import Settings
from tofcore.formats.registry import add_reader

__all__ = ["Context", "Processor", "Settings", "analyze"]

add_reader("processors.packet_files")
