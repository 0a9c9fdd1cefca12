"""The hub: it checks and stores what sources and processors send, and serves subscribers."""

from streamer.hub.server import Hub, running_hub

__all__ = ["Hub", "running_hub"]
