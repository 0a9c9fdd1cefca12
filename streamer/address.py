"""The hub's address, as users type it."""

import ipaddress
import re
import socket

from tofcore import InputError

_TCP = re.compile(r"(?:tcp://)?(\[[0-9a-f:.]+\]|[\w.*-]+):(\d{1,5}|\*)/?", re.ASCII | re.IGNORECASE)


def split_address(address: str) -> tuple[str, int]:
    """Return the host and the port; port 0 stands for any free one.

    >>> split_address("tcp://server:5555"), split_address("[::1]:*")
    (('server', 5555), ('::1', 0))
    """
    found = _TCP.fullmatch(address.strip())
    if found is None or (port := int(found[2].replace("*", "0"))) > 65535:
        raise InputError(f"{address!r} is not an address such as tcp://127.0.0.1:5555")
    return found[1].strip("[]"), port


def join_address(host: str, port: int) -> str:
    """Return an address as ZeroMQ takes it."""
    return f"tcp://[{host}]:{port or '*'}" if ":" in host else f"tcp://{host}:{port or '*'}"


def bind_address(address: str) -> tuple[str, int, bool]:
    """Return the numeric host and the port to bind, and whether only this machine reaches them."""
    host, port = split_address(address)
    try:
        if ":" not in host:
            host = socket.gethostbyname("0.0.0.0" if host == "*" else host)
        return host, port, ipaddress.ip_address(host).is_loopback
    except (OSError, ValueError) as error:
        raise InputError(f"cannot bind {address}: {host!r} is not a known host") from error
