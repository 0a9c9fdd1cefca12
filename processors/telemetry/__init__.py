"""Products that fit a telemetry budget: as packets, on a link, and as the ground reads them."""

from processors.telemetry.ground.decoder import decode
from processors.telemetry.ladder import encode
from processors.telemetry.link.processor import TelemetryProcessor

__all__ = ["TelemetryProcessor", "decode", "encode"]
