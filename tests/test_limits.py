"""Memory, cores and ranks."""

import subprocess
import sys

import pytest
from helpers import COMMAND, MPIRUN, TANK_CASE, python, summary

import eit_dolfinx as eit
from eit_dolfinx import limits, parallel, runtime


@pytest.mark.parametrize(
    ("entry", "folder", "files"),
    [
        (
            "0::/jobs/mine",
            "jobs",
            {"memory.max": 900, "memory.current": 300, "memory.stat": "file 150\nshmem 50"},
        ),
        (
            "4:memory:/jobs/mine",
            "memory/jobs/mine",
            {
                "memory.limit_in_bytes": 900,
                "memory.usage_in_bytes": 250,
                "memory.stat": "total_cache 80\ntotal_shmem 30",
            },
        ),
        (
            "0::/jobs/mine",
            "jobs",
            {"memory.max": 900, "memory.current": 300, "memory.stat": "file 100"},
        ),
        (
            "4:memory:/jobs/mine",
            "memory/jobs/mine",
            {"memory.limit_in_bytes": 900, "memory.usage_in_bytes": 200},
        ),
    ],
    ids=[
        "version 2, shared memory",
        "version 1, shared memory",
        "version 2, in a parent",
        "version 1",
    ],
)
def test_the_process_s_own_cgroup_limits_its_memory(tmp_path, monkeypatch, entry, folder, files):
    files = {f"sys/fs/cgroup/{folder}/{name}": value for name, value in files.items()}
    for name, value in (
        files | {"proc/self/cgroup": entry, "sys/fs/cgroup/jobs/mine/memory.max": "max"}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    groups = runtime.control_groups("memory", tmp_path)
    monkeypatch.setattr(runtime, "control_groups", lambda _: groups)
    assert limits._free_memory() == 700


def test_the_host_with_the_least_for_each_rank_limits_the_memory():
    """Two ranks share 600 bytes, and the third has 5,000 that are of no use to them."""
    program = (
        "from eit_dolfinx import limits; from mpi4py import MPI; world = MPI.COMM_WORLD;"
        "MPI.Get_processor_name = lambda: 'aab'[world.rank];"
        "limits._free_memory = lambda: (600, 600, 5000)[world.rank];"
        "assert limits.free_memory(world) == 900; print('checked')"
    )
    assert python("-c", program, ranks=3).count("checked") == 3


def test_ulimit_is_heeded_before_meshing(tmp_path):
    (tmp_path / "case.toml").write_text(TANK_CASE.replace("cells = 16", "cells = 400"))
    done = subprocess.run(
        [
            "sh",
            "-c",
            'ulimit -v 4000000; exec "$@"',
            "sh",
            sys.executable,
            *COMMAND,
            "check",
            tmp_path / "case.toml",
        ],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "GB of memory" in done.stderr


def test_the_estimate_comes_before_the_mesher(tmp_path, monkeypatch):
    monkeypatch.setattr("eit_dolfinx.limits._free_memory", lambda: 10**9)
    monkeypatch.setattr("eit_dolfinx.geometry.meshing.tanks.distribute", None)
    (tmp_path / "case.toml").write_text(TANK_CASE.replace("cells = 16", "cells = 200"))
    with pytest.raises(eit.InputError, match="GB of memory"):
        eit.Case(tmp_path / "case.toml").model()


@pytest.mark.parametrize(
    "error", [RuntimeError("std::bad_alloc"), ImportError("libx.so: failed to map segment")]
)
def test_running_out_of_memory_is_one_line(cli, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(eit.Case, "model", fail)
    assert (
        cli("check", "tank", status=1)
        == "error: The machine ran out of memory. Use fewer cells or a lower degree.\n"
    )


def test_working_ranks_are_chosen_by_their_binding():
    assert parallel.on_own_cores({0: {0}, 1: {0}, 2: {1}, 3: {1}}, 9) == [0, 2]
    assert parallel.on_own_cores({0: {0, 1}, 1: {0}, 2: {0, 1}}, 9) == [0, 1]
    assert parallel.on_own_cores(dict.fromkeys(range(4), {0, 1, 2, 3}), 3) == [0, 1, 2]


@pytest.mark.parametrize(("first", "other", "ranks"), [("all", "", 2), ("", "all", 1)])
def test_rank_0_decides_how_many_work(tmp_path, first, other, ranks):
    demo = [sys.executable, *COMMAND, "demo", "two-blobs", "--cells", "8", "-o", tmp_path]
    parts = [
        ["-n", "1", "-env", "EIT_DOLFINX_RANKS", value or "no", *demo] for value in (first, other)
    ]
    subprocess.run(
        [MPIRUN, *parts[0], ":", *parts[1]], check=True, capture_output=True, timeout=120
    )
    assert summary(tmp_path)["model"]["ranks"] == ranks
