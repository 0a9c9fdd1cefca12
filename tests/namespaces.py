"""Hosts of the test's own: network and mount namespaces on one switch, cut off from all else."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
_PATH = os.pathsep.join([str(BIN), os.environ["PATH"], "/usr/sbin", "/sbin"])


class Host:
    """Lasts as long as a `cat` that waits on a pipe from the test."""

    def __init__(self, name, unshare, folder, stack):
        self.name, self._folder, self._stack = name, folder, stack
        command = [*unshare, "--net", "--mount", "sh", "-c", "echo ready && exec cat"]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.pid = stack.enter_context(holder).pid
        if not holder.stdout.readline():
            pytest.skip("this user may not make namespaces")
        self.enter = ["nsenter", f"-t{self.pid}", "-U", "-n", "-m", "--preserve-credentials"]
        self.run("ip", "link", "set", "lo", "up")

    def start(self, name, command, environment=None):
        """Start a process whose output goes to the files at its `out` and `log`."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("QUICKLOOK_")}
        out, log = (self._folder / f"{self.name}-{name}.{end}" for end in ("out", "log"))
        with out.open("w") as stdout, log.open("w") as stderr:
            process = subprocess.Popen(
                [*self.enter, f"--wdns={self._folder}", *map(str, command)],
                env=inherited | (environment or {}) | {"PATH": _PATH},
                stdout=stdout,
                stderr=stderr,
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        process.out, process.log = out, log
        return process

    def run(self, *command, environment=None, code=0):
        """Run a command to its end, check its exit code, and return all that it printed."""
        process = self.start("command", command, environment)
        assert process.wait() == code, process.log.read_text()
        return process.out.read_text() + process.log.read_text()


class Network:
    """The hosts know each other by name."""

    def __init__(self, names, folder, stack):
        self._switch = Host("switch", ["unshare", "--map-root-user"], folder, stack)
        self._ip("link add name switch up type bridge")
        addresses = {name: f"192.0.2.{number}" for number, name in enumerate(names, 1)}
        lines = (f"{ip} {name}\n" for name, ip in {"localhost": "127.0.0.1", **addresses}.items())
        (known := folder / "hosts").write_text("".join(lines))
        self.hosts = [Host(n, [*self._switch.enter, "unshare"], folder, stack) for n in names]
        for host in self.hosts:
            self._ip(f"link add name {host.name} up type veth peer name eth0 netns {host.pid}")
            host.run("ip", "address", "add", f"{addresses[host.name]}/24", "dev", "eth0")
            host.run("ip", "link", "set", "eth0", "up")
            host.run("mount", "--bind", known, "/etc/hosts")
            self.join(host)

    def cut_off(self, host):
        """Drop the host's packets without a word: its own link stays up."""
        self._ip(f"link set dev {host.name} nomaster")

    def join(self, host):
        self._ip(f"link set dev {host.name} master switch")

    def _ip(self, arguments):
        self._switch.run("ip", *arguments.split())


@contextmanager
def private_network(folder, *names):
    if not all(shutil.which(tool, path=_PATH) for tool in ("unshare", "nsenter", "ip")):
        pytest.skip("namespaces need Linux, with util-linux and iproute2")
    with ExitStack() as stack:
        yield Network(names, folder, stack)
