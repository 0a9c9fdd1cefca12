"""Install into new environments, from a wheel and from git, and run from another folder."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from validation.verdict import Check, conclude

CHECKOUT = Path(__file__).resolve().parents[1]


def check_install(what: str, requirement: str, folder: Path, read_only: bool = False) -> Check:
    """Install, and run the default scenario."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", requirement], check=True)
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
            ]
        )


if __name__ == "__main__":
    main()
