"""3D forward solves with multigrid, up to a million unknowns, each in a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import eit_dolfinx as eit


def _solve(cells: int, contrast: float, electrodes: bool) -> tuple[int, int, float, float]:
    """Unknowns, iterations, seconds of assembly and solve, and peak GB."""
    from eit_dolfinx import compiler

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
    eit.simulate(model, eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.1, 0, 0.5), 0.25, contrast)]), refinements=0)
    seconds = time.perf_counter() - started - compiler.seconds_compiling
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return model.space.global_size, model.problem.operator.solver.iterations, seconds, peak


def measure() -> list[tuple[str, str, str]]:
    def run(cells: int, contrast: float = 2.0, electrodes: bool = False) -> tuple[int, int, float, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(_solve, cells, contrast, electrodes).result()

    small, large = run(12), run(26)
    rows = [
        (f"3D solve, {size:,} unknowns", f"{count} iterations, {seconds:.1f} s, {peak:.2f} GB", goal)
        for (size, count, seconds, peak), goal in ((small, ""), (large, "< 8 GB"))
    ]
    count, seconds, peak = (after / before for before, after in zip(small[1:], large[1:], strict=True))
    rows.append(("their ratios: iterations, time, memory", f"{count:.2f}, {seconds:.1f}, {peak:.1f}", "≤ 1.3, 15, 12"))
    for name, contrast, electrodes in (
        ("contrast 1e4", 1e4, False),
        ("contrast 1e-4", 1e-4, False),
        ("electrodes", 2, True),
    ):
        runs = [run(cells, contrast, electrodes) for cells in (10, 18)]
        rows.append(
            (f"iterations with {name}", ", ".join(f"{count} at {size:,}" for size, count, *_ in runs), "bounded")
        )
    return rows
