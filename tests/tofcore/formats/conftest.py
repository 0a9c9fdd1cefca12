import socket

import pytest

from tofcore.formats import ReadOptions, read_measurement


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Return a function that reads text or bytes as a file whose name tells nothing."""
    path = tmp_path_factory.mktemp("files") / "input"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_measurement(path, ReadOptions(**options))

    return read


@pytest.fixture
def no_network(monkeypatch):
    """Fail on any look-up or connection, even one whose error a library would swallow."""
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("no network in this test")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not attempts
