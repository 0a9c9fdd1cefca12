"""The stream: sources publish exposures to a hub, which stores them and serves subscribers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamer.archive import Archive
from streamer.exposure import Exposure
from streamer.publisher import Publisher
from streamer.subscriber import Subscriber

if TYPE_CHECKING:
    from streamer.hub import Hub, running_hub
else:

    def __getattr__(name: str) -> Any:
        """Import the hub on first use, so that its clients start sooner."""
        if name in ("Hub", "running_hub"):
            return getattr(import_module("streamer.hub"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = ["Archive", "Exposure", "Hub", "Publisher", "Subscriber", "running_hub"]
