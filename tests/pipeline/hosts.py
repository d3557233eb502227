"""Hosts on one machine: network namespaces on a bridge of their own, with no way out of it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

from tests.storage import s3_settings

HEAD, S3_PORT = "10.77.0.1", 5000
SCHEDULER = f"tcp://{HEAD}:8786"
# Small scenes then have many chunks.
SETTINGS = s3_settings(HEAD, S3_PORT) | {"DASK_HSIPIPE__CHUNK_SIZE": "40kB"}


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True)


class Hosts:
    """The host `head` holds the bridge. Each host has a temporary folder and a Numba cache of its own."""

    def __init__(self, folder):
        self.folder, self.names, self.processes = folder, [], []

    def namespace(self, name):
        return f"hsipipe-{os.getpid()}-{name}"

    def add(self, name):
        """Make a host, and return its address."""
        head, own = self.namespace("head"), self.namespace(name)
        ip("netns", "add", own)
        self.names.append(name)
        (self.folder / name).mkdir()
        if name == "head":
            ip("-n", head, "link", "add", "eth0", "type", "bridge")
        else:
            ip("-n", head, "link", "add", f"to-{name}", "type", "veth", "peer", "name", "eth0", "netns", own)
            ip("-n", head, "link", "set", f"to-{name}", "master", "eth0", "up")
        address = f"10.77.0.{len(self.names)}"
        ip("-n", own, "address", "add", f"{address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            ip("-n", own, "link", "set", device, "up")
        return address

    def start(self, name, *arguments, hiding=None, **options):
        """Start Python on a host, with an empty folder in place of the one it is `hiding`."""
        own = {"TMPDIR": str(self.folder / name)}
        if name != "head":
            own["NUMBA_CACHE_DIR"] = own["TMPDIR"]
        kept = {key: value for key, value in os.environ.items() if not key.startswith(("AWS_", "FSSPEC_"))}
        hide = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', hiding] if hiding else []
        command = ["ip", "netns", "exec", self.namespace(name), *hide, sys.executable, *map(str, arguments)]
        with open(self.folder / f"{name}.log", "a") as log:
            options = {"stdout": log, "stderr": subprocess.STDOUT, "text": True} | options
            self.processes.append(
                subprocess.Popen(command, env=kept | SETTINGS | own, start_new_session=True, **options)
            )
        return self.processes[-1]

    def run(self, *arguments):
        """Run Python on the head to its end, and return its status and what it printed."""
        process = self.start("head", *arguments, stdout=subprocess.PIPE)
        printed = process.communicate(timeout=900)[0]
        return process.returncode, printed

    @contextmanager
    def cut(self, name):
        ip("-n", self.namespace("head"), "link", "set", f"to-{name}", "down")
        yield
        ip("-n", self.namespace("head"), "link", "set", f"to-{name}", "up")

    def close(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        for name in self.names:
            ip("netns", "delete", self.namespace(name))


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, "it ended too soon"
        time.sleep(0.01)
