"""Jobs that span two hosts, which are network namespaces where those can be made."""

import importlib

import pytest
from helpers import ROOT, image, python, relative, summary

from eit_dolfinx import runtime

TWO_HOSTS = {"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2"}


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    module = importlib.import_module("hosts")
    try:
        with module.two_hosts(tmp_path) as made:
            yield made
    except module.NoHostsError as error:
        pytest.skip(f"network namespaces cannot be made: {error}")


def test_two_blobs_on_two_hosts_are_those_of_one_rank(hosts, tmp_path):
    demo = ROOT / "demos/two_blobs.py", "--cells", 32
    done = hosts.run(*demo, "-o", "out")
    assert done.returncode == 0, done.stdout
    assert summary(tmp_path / "out")["model"]["ranks"] == 2
    python(*demo, "-o", tmp_path / "alone")
    shared, alone = (image(tmp_path / name)["conductivity"] - 1 for name in ("out", "alone"))
    assert relative(shared, alone) < 1e-4


def test_a_program_that_starts_mpi_first_is_told_the_cure_once(hosts):
    if not runtime._mpi_is_the_wheel():
        pytest.skip("this MPI chooses its own transport")
    done = hosts.run("-c", "from mpi4py import MPI; import eit_dolfinx as eit; eit.square(8)")
    assert done.returncode == 1
    assert done.stdout.count("Import eit_dolfinx before mpi4py") == 1


@pytest.mark.parametrize(
    ("environment", "wheel", "needed"),
    [
        (TWO_HOSTS, True, True),
        ({"SLURM_STEP_NUM_NODES": "2"}, True, True),
        (TWO_HOSTS, False, False),
        (TWO_HOSTS | {"MPIR_CVAR_CH4_NETMOD": "ucx"}, True, False),
        (TWO_HOSTS | {"MPICH_CH4_NETMOD": "ucx"}, True, False),
        (TWO_HOSTS | {"MPI4PY_LIBMPI": "libmpi.so.40"}, True, False),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4", "SLURM_STEP_NUM_NODES": "2"}, True, False),
        ({}, True, False),
    ],
)
def test_the_transport_is_chosen_only_for_the_wheel_between_hosts(
    monkeypatch, environment, wheel, needed
):
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [name] if wheel else [])
    monkeypatch.setattr("os.environ", environment)
    assert runtime.needs_transport() == needed
