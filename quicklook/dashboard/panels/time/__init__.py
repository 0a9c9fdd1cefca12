"""The exposure against time: alarms, count rate, ions, housekeeping, and a line's flight time."""

from quicklook.dashboard.panels.time.panel import TimePanel

__all__ = ["TimePanel"]
