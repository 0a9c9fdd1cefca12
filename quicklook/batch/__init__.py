"""Analysing folders and archives into one table."""

from quicklook.batch.runner import Outcome, run_batch
from quicklook.batch.task import Job

__all__ = ["Job", "Outcome", "run_batch"]
