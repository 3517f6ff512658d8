"""3D forward solves with multigrid, up to five million unknowns, each in a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import eit_dolfinx as eit


def _solve(cells: int, contrast: float, electrodes: bool) -> tuple[int, int, float, float]:
    """Unknowns, iterations, seconds of assembly and solve, and peak GB."""
    from eit_dolfinx.ldg import compiler

    options = {"pc_type": "mg", "ksp_rtol": 1e-8}
    if electrodes:
        body = eit.cylinder(0.5, 1.0, eit.Electrodes(count=4, width=0.2), cells=cells)
    else:
        body = eit.box([[-0.5, -0.5, 0], [0.5, 0.5, 1]], cells)
    started = time.perf_counter()
    if electrodes:
        model = eit.ElectrodeModel(body, contact_impedance=0.01, petsc_options=options)
    else:
        model = eit.ContinuumModel(body, eit.plane_waves(1), petsc_options=options)
    eit.simulate(
        model,
        eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.1, 0, 0.5), 0.25, contrast)]),
        refinements=0,
    )
    seconds = time.perf_counter() - started - compiler.seconds_compiling
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return model.space.global_size, model.problem.operator.solver.iterations, seconds, peak


def measure() -> list[tuple[str, str, str]]:
    def run(
        cells: int, contrast: float = 2.0, electrodes: bool = False
    ) -> tuple[int, int, float, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(_solve, cells, contrast, electrodes).result()

    def row(cells: int, goal: str = "") -> tuple[str, str, str]:
        size, count, seconds, peak = run(cells)
        return (
            f"3D solve, {size:,} unknowns",
            f"{count} iterations, {seconds:.1f} s, {peak:.2f} GB",
            goal,
        )

    counts = ", ".join(str(run(18, contrast)[1]) for contrast in (1, 1e4, 1e-4))
    return [
        row(26),
        row(44, "≤ 12 GB"),
        ("iterations at 349,920 unknowns and contrasts 1, 1e4, 1e-4", counts, "≤ 2× the first"),
        ("iterations with electrodes", "{1} at {0:,} unknowns".format(*run(14, 2, True)), ""),
    ]
