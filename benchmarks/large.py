"""3D forward solves with multigrid, up to five million unknowns, each in a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import eit_dolfinx as eit


def _phantom(contrast: float) -> "eit.phantoms.Phantom":
    return eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.1, 0, 0.5), 0.25, contrast)])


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
    eit.simulate(model, _phantom(contrast), refinements=0)
    seconds = time.perf_counter() - started - compiler.seconds_compiling
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return model.space.global_size, model.problem.operator.solver.iterations, seconds, peak


def _block(cells: int = 30, electrodes: int = 32) -> tuple[str, str]:
    """The right-hand sides of an electrode model as a block, and one at a time."""
    ring = eit.Electrodes(count=electrodes, width=0.06)
    model = eit.ElectrodeModel(eit.cylinder(0.5, 1.0, ring, cells=cells), contact_impedance=0.01)
    problem = model.problem
    sigma = model.sampler(_phantom(2.0), "conductivity").sigma
    data = model.terminals.indicators
    problem.solve(sigma, model.kappa, data=data[:1])  # sets the multigrid up
    started = time.perf_counter()
    together = problem.solve(sigma, model.kappa, data=data).potential
    between = time.perf_counter()
    apart = [problem.solve(sigma, model.kappa, data=row[None]).potential[0] for row in data]
    block = between - started
    single = time.perf_counter() - between
    return (
        f"{len(data)} right-hand sides of {model.space.global_size:,} unknowns, against singly",
        f"{block:.0f} s against {single:.0f} s: {block / single:.2f} of the time; "
        f"they differ by {abs(together - apart).max():.0e} V",
    )


def measure() -> list[tuple[str, str]]:
    def run(
        cells: int, contrast: float = 2.0, electrodes: bool = False
    ) -> tuple[int, int, float, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(_solve, cells, contrast, electrodes).result()

    def row(cells: int) -> tuple[str, str]:
        size, count, seconds, peak = run(cells)
        return (
            f"3D solve, {size:,} unknowns",
            f"{count} iterations, {seconds:.1f} s, {peak:.2f} GB",
        )

    counts = ", ".join(str(run(18, contrast)[1]) for contrast in (1, 1e4, 1e-4))
    return [
        row(26),
        row(44),
        ("iterations at 349,920 unknowns and contrasts 1, 1e4, 1e-4", counts),
        ("iterations with electrodes", "{1} at {0:,} unknowns".format(*run(14, 2, True))),
        _block(),
    ]
