"""The stream: sources publish exposures to a hub, which stores them and serves subscribers."""

from streamer.archive import Archive
from streamer.exposure import Exposure
from streamer.hub import Hub, running_hub
from streamer.publisher import Publisher
from streamer.subscriber import Subscriber

__all__ = ["Archive", "Exposure", "Hub", "Publisher", "Subscriber", "running_hub"]
