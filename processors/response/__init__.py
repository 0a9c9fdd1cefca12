"""The detector, as its own counts show it: dead time, recovery, echoes and uneven yield."""

from processors.response.measuring import Response, measure_response

__all__ = ["Response", "measure_response"]
