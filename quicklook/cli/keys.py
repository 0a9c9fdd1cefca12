"""`quicklook keys`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from quicklook.cli import options as o
from quicklook.cli.app import group

command = group("Make the keys that encrypt a hub's traffic and say who may use it.")

Folder = Annotated[Path, Argument(help="The hub's folder of keys.")]
Name = Annotated[str, Argument(help="The client's name, such as laptop.")]


class Role(StrEnum):
    read = "read"
    publish = "publish"


@command.command()
def init(folder: Folder) -> None:
    """Make a hub's keys, with nobody allowed in yet."""
    from streamer.keys import create_hub_key

    create_hub_key(folder)
    o.print_text(f"Made the hub's keys. Start it with --keys {folder}")
    o.print_text(f"Let a client in with: quicklook keys add {folder} NAME --role read|publish")


@command.command()
def add(
    folder: Folder,
    name: Name,
    role: Annotated[
        Role, Option(help="Sources and processors publish; viewers only read.")
    ] = Role.read,
    out: Annotated[Path | None, Option(help="The client's key file; by default NAME.key.")] = None,
) -> None:
    """Make a client's key file and allow it in. A running hub needs no restart."""
    from streamer.keys import add_client

    out = out or Path(f"{name}.key")
    add_client(folder, name, role.value, out)
    move = f"Move {out}, which is secret, to its machine for --key."
    o.print_text(f"{name} may {role.value}. {move}")


@command.command("list")
def list_clients(folder: Folder, as_json: o.Json = False) -> None:
    """List the clients that are allowed in."""
    from quicklook.show.table import Table
    from quicklook.show.terminal import show
    from streamer.keys import allowed_files, read_allowed, read_hub_key

    read_hub_key(folder)
    entries = {name: read_allowed(path) for name, path in allowed_files(folder).items()}
    if as_json:
        for name, entry in entries.items():
            o.print_json({"name": name, **entry.model_dump()})
    else:
        rows = [(name, entry.role, entry.public) for name, entry in entries.items()]
        show(Table(("Client", "Role", "Public key"), rows, left=(0, 1, 2)))


@command.command()
def revoke(folder: Folder, name: Name) -> None:
    """Take a client off the list. A running hub drops it within a second."""
    from streamer.keys import revoke_client

    revoke_client(folder, name)
    o.print_text(f"{name} is no longer allowed in.")
