"""The commands of the compose file and the Dockerfile, run without a container engine."""

import json
import re
import tomllib
from pathlib import Path

import pytest
import yaml

from processors.registry import REPORTED
from sim import load_scenario
from streamer import Archive
from tests.builders import wait_until
from tests.namespaces import private_network

ROOT = Path(__file__).resolve().parents[2]
COMPOSE = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
IMAGE = dict(
    re.findall(
        r"^([A-Z]+) (.*)", (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", ""), re.M
    )
)


def launch(host, name, folder, command=None, options=()):
    """Start a service with a tree of its own, which holds only the volumes that it mounts."""
    service, root = SERVICES[name], folder / name
    for volume, target, *_ in (one.split(":") for one in service["volumes"]):
        (folder / "volumes" / volume).mkdir(parents=True, exist_ok=True)
        if not (link := root / target[1:]).exists():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(folder / "volumes" / volume)

    def moved(text):
        return re.sub(r"(?<!\S)/(keys|data)/", rf"{root}\g<0>", text)

    entrypoint = service.get("entrypoint") or json.loads(IMAGE["ENTRYPOINT"])
    environment = {
        key: moved(value) for key, value in service.get("environment", {}).items() if value
    }
    words = [*(command or [*entrypoint, *service["command"]]), *options]
    return host.start(f"{name}-check" if command else name, map(moved, words), environment)


def test_the_image_is_not_root_and_gets_all_that_the_wheel_needs():
    assert int(IMAGE["USER"]) > 0 and f"--uid {IMAGE['USER']}" in IMAGE["RUN"]
    mounts = [one.split(":") for service in SERVICES.values() for one in service["volumes"]]
    assert {mount[0] for mount in mounts} == COMPOSE["volumes"].keys()
    assert {mount[1] for mount in mounts} <= set(IMAGE["RUN"].split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = re.findall(r"^!(.*)", (ROOT / "deploy/Dockerfile.dockerignore").read_text(), re.M)
    assert {*packages, "pyproject.toml", project["project"]["readme"]} <= set(copied)


@pytest.mark.long
def test_the_compose_files_commands_start_the_system(tmp_path):
    with private_network(tmp_path, "hub") as network:
        (host,) = network.hosts
        for _ in ("first start", "second start"):
            assert launch(host, "keys", tmp_path).wait() == 0
        lasting = [name for name, service in SERVICES.items() if service["restart"] != "no"]
        running = {name: launch(host, name, tmp_path) for name in lasting}
        source = launch(host, "source", tmp_path, options=["--shots=2000", "--speed=max"])
        assert source.wait() == 0, source.log.read_text()

        def finished():
            assert all(one.poll() is None for one in running.values())
            with Archive.open(tmp_path / "volumes" / "data" / "archive.sqlite") as archive:
                exposure = archive.load("last")
            finals = {kind for kind, one in exposure.products.items() if one.final}
            return finals == {*REPORTED} and exposure

        (simulated,) = load_scenario("default", shots=2000).exposures()
        assert (wait_until(finished, 180).counts == simulated.spectrum().counts).all()
        assert ":5006/?token=" in wait_until(running["dashboard"].out.read_text)
        health_check = SERVICES["hub"]["healthcheck"]["test"][1:]
        assert launch(host, "hub", tmp_path, health_check, ["--require=dashboard"]).wait() == 0
