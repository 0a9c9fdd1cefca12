"""Where the real measurements and the bench's scenarios lie: beside the checkout."""

from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
COPPER_GRID = DATA / "phi-cu-grid" / "spectrum.csv"
ALLOYS = DATA / "iontof-alloys"
