"""Four jobs on two hosts, against the same on one rank. It needs root, and EIT_DOLFINX_DATA.

The hosts are network namespaces of this machine, joined by a link that leads nowhere else. Each has
its own name, shared memory, cache and working folder. They share the folder `out` alone.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from processes import COMMAND, MPIRUN, ROOT

_PATIENCE = 120  # seconds for a job, with its forms to compile
# The launcher starts both ranks here, and each moves into the host of its number.
_RANK = 'exec ip netns exec "$0$PMI_RANK" unshare --uts --ipc sh -ec "$MOVE_IN" "$0$PMI_RANK" "$@"'
_MOVE_IN = """
hostname "$0"
mount -t tmpfs none /dev/shm
cd "$PMI_RANK"
export TMPDIR="$PWD" XDG_CACHE_HOME="$PWD/cache"
exec "$@"
"""


class NoHostsError(Exception):
    """This machine or this user cannot make them."""


def _must(*command: str) -> str:
    try:
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NoHostsError(str(error)) from None


def _await_carrier(host: str) -> None:
    """Until then MPI would not see the link."""
    for _ in range(100):
        if "state UP" in _must("ip", "-netns", host, "link", "show", "wire"):
            return
        time.sleep(0.1)
    raise NoHostsError("the link between them stays down")


class Hosts:
    """Those called `name` and then 0 or 1, whose working folders are 0 and 1 in the `folder`."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self.folder = folder

    def run(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        """Python with one rank on each host, for a limited time."""
        launcher = [MPIRUN, "-launcher", "fork", "-localhost", "127.0.0.1"]
        ranks = ["-hosts", f"{self._name}0,{self._name}1", "-n", "2"]
        python = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            [*launcher, *ranks, "sh", "-c", _RANK, self._name, *python],
            cwd=self.folder,
            env=os.environ | {"MOVE_IN": _MOVE_IN, "MPIEXEC_TIMEOUT": str(_PATIENCE)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )


@contextmanager
def two_hosts(folder: Path) -> Iterator[Hosts]:
    """Make them, with their files in the `folder`, and remove them afterwards."""
    name = f"eit-{os.getpid()}-"
    (folder / "out").mkdir()
    with ExitStack() as made:
        for number in "01":
            _must("ip", "netns", "add", name + number)
            made.callback(_must, "ip", "netns", "delete", name + number)
            (folder / number).mkdir()
            (folder / number / "out").symlink_to(folder / "out")
        ends = [("name", "wire", "netns", name + number) for number in "01"]
        _must("ip", "link", "add", *ends[0], "type", "veth", "peer", *ends[1])
        for number in "01":
            within = "ip", "-netns", name + number
            _must(*within, "address", "add", f"192.0.2.1{number}/24", "dev", "wire")
            for device in ("lo", "wire"):
                _must(*within, "link", "set", device, "up")
        for number in "01":
            _await_carrier(name + number)
        _must("ip", "netns", "exec", f"{name}0", "unshare", "--uts", "--ipc", "true")
        yield Hosts(name, folder)


def difference(one: Path, other: Path, name: str) -> float:
    """Of the array `name` in two files, over its range."""
    with np.load(one) as first, np.load(other) as second:
        arrays = np.array([first[name], second[name]], dtype=float)
    return float(np.nanmax(np.abs(arrays[0] - arrays[1])) / np.ptp(arrays[np.isfinite(arrays)]))


def _compare(hosts: Hosts, job: str, arguments: tuple, file: str, *names: str) -> None:
    """Run it on the hosts and on one rank, both in the first host's folder."""
    shared = hosts.run(*arguments, "-o", f"out/{job}")
    if shared.returncode:
        sys.exit(shared.stdout)
    alone = [sys.executable, *map(str, arguments), "-o", f"alone/{job}"]
    subprocess.run(alone, cwd=hosts.folder / "0", check=True, capture_output=True)
    files = [hosts.folder / "0" / where / job / file for where in ("out", "alone")]
    gaps = ", ".join(f"{name} by {difference(*files, name):.0e}" for name in names)
    ranks = [line for line in shared.stdout.splitlines() if "ranks" in line or "esum" in line]
    print(f"{job}: they differ in {gaps}.", *ranks, flush=True)


def main() -> None:
    recordings = Path(os.environ["EIT_DOLFINX_DATA"])
    with tempfile.TemporaryDirectory() as folder, two_hosts(Path(folder)) as hosts:
        for file in ("kit4/datamat_4_4.mat", "kit4/datamat_1_0.mat", "devices/goe/p1130107.get"):
            shutil.copy(recordings / file, hosts.folder / "0")
        shutil.copy(ROOT / "eit_dolfinx/cases/kit4.toml", hosts.folder / "0")
        tank = (*COMMAND, "reconstruct", "kit4.toml", "datamat_4_4.mat")
        tank += ("--reference", "datamat_1_0.mat")
        _compare(hosts, "blobs", (ROOT / "demos/two_blobs.py",), "image.npz", "conductivity")
        _compare(hosts, "tank", (*tank, "--segment"), "image.npz", "conductivity", "labels")
        hosts.run(*tank, "--max-iterations", 2, "-o", "out/resume")
        _compare(hosts, "resume", (*tank, "--resume"), "image.npz", "conductivity")
        lungs = (*COMMAND, "lungs", "chest16", "p1130107.get")
        _compare(hosts, "lungs", lungs, "lungs.npz", "tidal")


if __name__ == "__main__":
    main()
