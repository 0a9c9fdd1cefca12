"""Install into new environments: from a wheel, from git, and with the oldest libraries allowed."""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from itertools import chain
from pathlib import Path

from validation.verdict import Check, conclude

CHECKOUT = Path(__file__).resolve().parents[1]


def oldest_versions() -> list[str]:
    """Return a pin for each lower bound that the package declares."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = chain(project["dependencies"], *project["optional-dependencies"].values())
    return [one.replace(">=", "==") for one in declared if ">=" in one]


def install(folder: Path, *requirements: str) -> None:
    """Make an environment that holds these."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", *requirements], check=True)


def check_oldest(wheel: str, folder: Path) -> Check:
    """Run the whole test suite with each library at its lower bound."""
    install(folder, f"{wheel}[dev]", *oldest_versions())
    command = [str(folder / "bin/pytest"), "-q", "-n=auto", "--maxprocesses=4", "--tb=short"]
    # The tests import the checkout. So must their children, or they warm another copy's kernels.
    environment = {**os.environ, "PYTHONPATH": str(CHECKOUT)}
    failed = subprocess.run(command, cwd=CHECKOUT, env=environment, check=False).returncode
    return Check("Tests on the oldest versions", "fail" if failed else "pass", "pass", not failed)


def check_install(what: str, requirement: str, folder: Path, read_only: bool = False) -> Check:
    """Install, and run the default scenario."""
    install(folder, requirement)
    command = [str(folder / "bin/quicklook"), "run", "--headless", "--speed=max", "--json"]
    environment = dict(os.environ)
    if read_only:
        # Permissions do not stop root, but a read-only mount in a namespace of our own does.
        mount = 'mount --bind -o ro "$HOME" "$HOME" && exec "$@"'
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh", *command]
        environment |= {"HOME": str(folder), "XDG_CACHE_HOME": str(folder)}
    done = subprocess.run(
        command, cwd=folder.parent, env=environment, stdout=subprocess.PIPE, check=False
    )
    label = "none" if done.returncode else json.loads(done.stdout)["classification"]["label"]
    return Check(what, label, "a mineral", label not in ("none", "unknown"))


def main() -> None:
    """Check the committed state through git, and the working tree through a wheel."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        build = [sys.executable, "-m", "build", "--outdir", name, str(CHECKOUT)]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        wheel = str(next(scratch.glob("*.whl")))
        conclude(
            [
                check_install("From a wheel, read-only", wheel, scratch / "wheel", read_only=True),
                check_install("From git", f"git+{CHECKOUT.as_uri()}", scratch / "git"),
                check_oldest(wheel, scratch / "oldest"),
            ]
        )


if __name__ == "__main__":
    main()
