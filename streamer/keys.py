"""CURVE keys: the hub's folder, with its list of allowed clients, and each client's key file."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal

import zmq
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tofcore import InputError
from tofcore.errors import suggest
from tofcore.files.toml import read_toml, validate

Role = Literal["read", "publish"]
_Key = Annotated[str, Field(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]
_NAME = re.compile(r"\w[\w.-]{0,63}", re.ASCII)


class _KeyFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class HubKey(_KeyFile):
    """The hub's pair of keys, in `hub.key`."""

    public: _Key
    secret: _Key = Field(repr=False)


class ClientKey(HubKey):
    """A client's pair of keys and the hub's public one: all that it needs to connect."""

    hub: _Key


class Allowed(_KeyFile):
    """One client that the hub lets in, in `allowed/NAME.toml`."""

    public: _Key
    role: Role


def create_hub_key(folder: Path) -> None:
    """Make the hub's keys, with nobody allowed in yet."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    _write(folder / "hub.key", HubKey(public=public, secret=secret))


def add_client(folder: Path, name: str, role: Role, key_file: Path) -> None:
    """Make a client's key file and allow it in."""
    if not _NAME.fullmatch(name):
        raise InputError(f"a name is up to 64 letters, digits, '.', '_' and '-', not {name!r}")
    hub, entry = read_hub_key(folder), folder / "allowed" / f"{name}.toml"
    if entry.exists() and entry.stat().st_size:
        raise InputError(f"{name} already has a key; revoke it first", folder)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    _write(key_file, ClientKey(public=public, secret=secret, hub=hub.public))
    try:
        _write(entry, Allowed(public=public, role=role))
    except BaseException:
        key_file.unlink()
        raise


def revoke_client(folder: Path, name: str) -> None:
    """Take a client off the list."""
    entries = allowed_files(folder)
    if name not in entries:
        hint = suggest(name, entries) if entries else "nobody is"
        raise InputError(f"{name!r} is not allowed in: {hint}", folder)
    entries[name].unlink()


def allowed_files(folder: Path) -> dict[str, Path]:
    """Return each allowed client's entry, by name."""
    return {path.stem: path for path in sorted((folder / "allowed").glob("*.toml"))}


def read_allowed(path: Path) -> Allowed:
    """Read one client's entry."""
    return validate(Allowed, read_toml(path), path)


def read_hub_key(folder: Path) -> HubKey:
    """Read the hub's keys."""
    path = folder / "hub.key"
    try:
        key = HubKey.model_validate(read_toml(path))
    except ValidationError:  # its text would show the secret
        raise InputError("is not a hub's key file; `quicklook keys init` makes one", path) from None
    _check_pair(key, path)
    return key


def read_client_key(path: Path) -> ClientKey:
    """Read a client's key file."""
    try:
        key = ClientKey.model_validate(read_toml(path))
    except ValidationError:
        cause = "is not a client's key file; `quicklook keys add` makes one"
        raise InputError(cause, path) from None
    _check_pair(key, path)
    return key


def _check_pair(key: HubKey, path: Path) -> None:
    try:
        matches = zmq.curve_public(key.secret.encode()).decode() == key.public
    except zmq.ZMQError:
        matches = False
    if not matches:
        raise InputError("is damaged: its public and secret keys do not belong together", path)


def _write(path: Path, keys: _KeyFile) -> None:
    """Create a file that, if it holds a secret, nobody else could read at any moment.

    It is written whole or not at all, so that a failure is in no retry's way.
    """
    mode = 0o600 if isinstance(keys, HubKey) else 0o644
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and not path.stat().st_size:  # what a crash leaves
            path.unlink()
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        try:
            with os.fdopen(descriptor, "w") as file:
                file.write("".join(f'{name} = "{value}"\n' for name, value in keys))
                file.flush()
                os.fsync(descriptor)
        except BaseException:
            path.unlink()
            raise
    except FileExistsError as error:
        raise InputError("already exists, and a key is never overwritten", path) from error
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from error
