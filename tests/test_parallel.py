"""Agreement between numbers of ranks, and failures under mpirun."""

import signal

import numpy as np
import pytest
from helpers import COMMAND, PROGRAMS, ROOT, image, python, relative, summary

DEMO = ("demo", "two-blobs", "--cells", 16)


def test_one_two_and_three_ranks_agree(tmp_path):
    for ranks in (1, 2, 3):
        python(
            PROGRAMS / "solve_both_models.py", tmp_path / str(ranks), tmp_path / "1", ranks=ranks
        )
        serial = np.load(tmp_path / "1.npz")
        found = np.load(tmp_path / f"{ranks}.npz")
        assert len(found["objects"]) == 1
        for name in serial:
            assert relative(found[name], serial[name]) < (
                1e-9 if name.startswith("exact") else 1e-3
            ), (name, ranks)


def test_electrodes_anywhere_have_the_same_voltages_and_right_derivatives_on_three_ranks():
    alone, shared = (
        python(PROGRAMS / "derivatives.py", ranks=ranks).split()[-3:] for ranks in (1, 3)
    )
    assert len(alone) == 3 and list(map(float, shared)) == pytest.approx(
        list(map(float, alone)), rel=1e-6
    )


def test_an_image_on_a_coarser_mesh_of_its_own():
    share, *place = map(float, python(PROGRAMS / "image_mesh.py", ranks=2).split()[-4:])
    assert share < 0.6 and place == pytest.approx([0.4, -0.2, 0.9], abs=0.12)


def test_eight_ranks_run_the_demo_with_one_voice(tmp_path):
    printed = python(
        ROOT / "demos/two_blobs.py", "--cells", 24, "-o", tmp_path, ranks=8, EIT_DOLFINX_RANKS=""
    )
    assert printed.count("step  1:") == 1
    assert summary(tmp_path)["relative_error"] < 0.5


@pytest.mark.parametrize(
    ("method", "fault", "before", "after"),
    [("newton-cg", "SIGKILL", None, 2), ("hybrid", "SIGINT", 3, None)],
)
def test_a_killed_run_resumes_to_the_same_answer(
    cli, no_pictures, tmp_path, method, fault, before, after
):
    arguments = (*DEMO, "--method", method, "--penalty", "tv" if method == "hybrid" else "h1")
    cli(*arguments, "-o", "whole")
    status = -signal.SIGKILL if fault == "SIGKILL" else 130
    python(PROGRAMS / "with_fault.py", fault, *arguments, "-o", "cut", ranks=before, status=status)
    assert not (tmp_path / "cut/summary.json").exists()
    assert "differ: data" in cli(*arguments, "--seed", 1, "--resume", "-o", "cut", status=2)
    assert "differ: tau" in cli(*arguments, "--tau", 2, "--resume", "-o", "cut", status=2)
    python(*COMMAND, *arguments, "--resume", "-o", "cut", ranks=after)
    assert (
        summary("cut")["resumed_at"] == 2
        and summary("cut")["iterations"] == summary("whole")["iterations"]
    )
    assert relative(image("cut")["conductivity"] - 1, image("whole")["conductivity"] - 1) < 1e-4
    assert not list(tmp_path.glob("cut/.*"))


@pytest.mark.parametrize(
    ("fault", "message"), [("exception", "out of memory"), ("disk", "No space left")]
)
def test_a_failure_on_one_rank_ends_all_with_one_message(tmp_path, fault, message):
    printed = python(PROGRAMS / "with_fault.py", fault, *DEMO, "-o", tmp_path, ranks=3, status=1)
    assert printed.count(message) == 1 and "Traceback" not in printed


def test_a_bad_file_gives_one_message(tmp_path):
    (tmp_path / "bad.csv").write_text(
        "source,sink,plus,minus,current,voltage\n1,2,3,4,0.001,volts\n"
    )
    arguments = (*COMMAND, "reconstruct", "tank", "bad.csv", "-o", "out")
    printed = python(*arguments, ranks=3, status=2, cwd=tmp_path, EIT_DOLFINX_RANKS="")
    assert printed.count("error:") == 1 and "line 2" in printed


def test_a_mesh_without_ghost_cells_is_refused():
    program = (
        "import eit_dolfinx as eit; from mpi4py import MPI; from dolfinx import mesh;"
        "eit.ContinuumModel(mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, "
        "ghost_mode=mesh.GhostMode.none), [1.0])"
    )
    assert python("-c", program, ranks=2, status=1).count("needs ghost cells") == 1


def test_a_missing_compiler_is_named(tmp_path):
    printed = python(
        *COMMAND,
        *DEMO,
        "-o",
        tmp_path / "out",
        ranks=2,
        status=2,
        XDG_CACHE_HOME=str(tmp_path),
        CC="no-such-cc",
    )
    assert printed.count("C compiler") == 1


def test_a_killed_compilation_does_not_block_the_next(tmp_path):
    program = (
        "import eit_dolfinx as eit; mesh = eit.square(2); import ufl; "
        "from eit_dolfinx.ldg.compiler import compile_form;"
        "compile_form(mesh.comm, 1 * ufl.dx(mesh))"
    )
    killer = tmp_path / "cc"
    killer.write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    python("-c", program, status=-signal.SIGKILL, XDG_CACHE_HOME=str(tmp_path), CC=str(killer))
    assert list(tmp_path.rglob("*.c")) and not list(tmp_path.rglob("*.so"))
    python("-c", program, XDG_CACHE_HOME=str(tmp_path))
    assert list(tmp_path.rglob("*.so"))


def test_an_expression_is_compiled_once_since_a_second_time_would_be_without_the_lock(tmp_path):
    program = (
        "import eit_dolfinx as eit, dolfinx, numpy as np; "
        "from eit_dolfinx.ldg.compiler import compile_expression; "
        "mesh = eit.square(2); "
        "field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ('DG', 0))); "
        "compile_expression(mesh.comm, field, np.zeros((1, 2)))"
    )
    python("-c", program, XDG_CACHE_HOME=str(tmp_path))
    assert len(list(tmp_path.rglob("libffcx_expressions*.so"))) == 1


def test_three_ranks_go_on_from_a_checkpoint_to_the_same_parameters(tmp_path):
    python(PROGRAMS / "own_parameters.py", tmp_path)
    python(PROGRAMS / "own_parameters.py", tmp_path, ranks=3)
    alone = summary(tmp_path / "1")
    shared = summary(tmp_path / "3")
    assert shared["resumed_at"] == 1
    assert alone["parameters"] == pytest.approx([0.6, -0.3], abs=0.01)
    assert shared["parameters"] == pytest.approx(alone["parameters"], abs=1e-4)
    assert shared["parameters_std"] == pytest.approx(alone["parameters_std"], rel=0.01)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_block_of_right_hand_sides_is_solved_as_each_is_alone(ranks):
    assert python(PROGRAMS / "block_solves.py", ranks=ranks).count("checked") == ranks


@pytest.mark.parametrize("ranks", [1, 3])
def test_sparse_right_hand_sides_are_solved_wherever_their_entries_are(ranks):
    assert python(PROGRAMS / "sparse_loads.py", ranks=ranks).count("checked") == ranks


def test_images_and_commands_give_their_communicators_back(tmp_path):
    assert "checked" in python(PROGRAMS / "communicators.py", cwd=tmp_path)


def test_ranks_that_share_the_voltages_find_the_noise_that_one_does():
    assert python(PROGRAMS / "shared_noise.py", ranks=3).count("checked") == 3
