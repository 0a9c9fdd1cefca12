import errno
import os
import stat
from functools import partial

import pytest

from quicklook.chaos.proxy import Proxy
from streamer import Hub, Publisher, Subscriber, running_hub
from streamer.keys import add_client, create_hub_key, read_client_key, revoke_client
from tests.builders import wait_until
from tests.streamer.rig import poll_until, publish
from tofcore import InputError


@pytest.fixture
def keys(tmp_path):
    for folder, clients in (("keys", ("read", "publish")), ("other", ("read",))):
        create_hub_key(tmp_path / folder)
        for role in clients:
            add_client(tmp_path / folder, role, role, tmp_path / folder / f"{role}.key")
    return tmp_path / "keys"


@pytest.fixture
def locked(archive, keys):
    with running_hub(archive, keys=keys) as address:
        yield address


def first_poll(address, key):
    with Subscriber(address, key=key) as subscriber:
        subscriber.poll(60)


def test_allowed_clients_get_through_and_the_wire_shows_nothing(locked, keys, monkeypatch):
    passed, proxy = bytearray(), Proxy(locked)

    def tap(wire, source, sink):
        while data := source.recv(2**16):
            passed.extend(data)
            sink.sendall(data)
        wire.cut()

    monkeypatch.setattr("quicklook.chaos.proxy._pump", tap)
    _, sent = publish(proxy.address, key=keys / "publish.key", label="a rare grain")
    proxy.close()
    with Subscriber(locked, key=keys / "read.key") as subscriber:
        assert (poll_until(subscriber, lambda one: one.end).counts == sent).all()
    assert b"CURVE" in passed and b"a rare grain" not in passed


def test_a_read_only_key_cannot_publish(locked, keys):
    exposure_id, _ = publish(locked, key=keys / "publish.key")
    with pytest.raises(InputError, match="does not allow this key to publish"):
        publish(locked, key=keys / "read.key")
    with Subscriber(locked, key=keys / "read.key") as subscriber:
        wait_until(lambda: subscriber.connected)
        with pytest.raises(InputError, match="may only read"):
            subscriber.publish_product(exposure_id, "sum", 3, 30, {})
        subscriber.may_publish = True  # the hub must not rely on the client's own check
        subscriber.publish_product(exposure_id, "sum", 3, 30, {})
        assert subscriber.fetch("last").products == {}


def test_each_wrong_key_gets_its_own_message(locked, keys, tmp_path):
    revoke_client(keys, "read")
    with Subscriber(locked, key=keys / "publish.key", follow=False) as insider:
        began_s = insider.status()["uptime_s"]
        wait_until(lambda: insider.status()["uptime_s"] > began_s + 1.2)
    for key, cause in (
        (None, "needs a key"),
        (keys / "read.key", "does not allow this key"),
        (tmp_path / "other" / "read.key", "is not the hub that this key was made for"),
        (keys / "hub.key", "is not a client's key file"),
        (tmp_path / "absent.key", "absent.key"),
    ):
        with pytest.raises(InputError, match=cause):
            first_poll(locked, key)


def test_a_key_is_no_use_at_a_hub_without_keys(hub, keys):
    with pytest.raises(InputError, match="uses no keys"):
        first_poll(hub, keys / "read.key")


def test_adding_and_revoking_need_no_restart(locked, keys):
    add_client(keys, "new", "publish", keys / "new.key")
    with Publisher(locked, key=keys / "new.key") as publisher:
        wait_until(lambda: publisher.connected)
        revoke_client(keys, "new")
        wait_until(lambda: not publisher.connected)


def test_binding_beyond_loopback_needs_keys_or_a_flag(archive):
    for address in ("tcp://*:0", "0.0.0.0:0", "[::]:0"):
        with pytest.raises(InputError, match="--insecure"):
            Hub(archive, address)


def test_secrets_are_private_and_never_overwritten_or_shown(keys):
    for name in ("hub.key", "read.key"):
        assert stat.S_IMODE((keys / name).stat().st_mode) == 0o600
    with pytest.raises(InputError, match="never overwritten"):
        create_hub_key(keys)
    with pytest.raises(InputError, match="a name is"):
        add_client(keys, "../up", "read", keys / "up.key")
    secret = read_client_key(path := keys / "read.key").secret
    path.write_text(path.read_text().replace(secret, secret[:-1]))
    with pytest.raises(InputError) as caught:
        read_client_key(path)
    assert secret[:-1] not in str(caught.value)


def test_a_key_that_cannot_be_written_is_not_in_the_way_of_the_next_try(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    folder, key = tmp_path / "keys", tmp_path / "pc.key"
    for make in (partial(create_hub_key, folder), partial(add_client, folder, "pc", "read", key)):
        with monkeypatch.context() as disk, pytest.raises(InputError, match="No space left"):
            disk.setattr(os, "fsync", full)
            make()
        make()
    assert read_client_key(key)
