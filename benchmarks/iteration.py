"""Where the time of the two-blob reconstruction goes, and whether memory grows with the steps."""

import time

import eit_dolfinx as eit

import psutil  # isort: skip


def measure() -> list[tuple[str, str]]:
    from mpi4py import MPI  # noqa: F401 (PETSc cannot load before it)

    from petsc4py import PETSc

    PETSc.Log.begin()

    def solving() -> float:
        """Seconds that PETSc has spent in factorisations and solves."""
        return sum(
            PETSc.Log.Event(name).getPerfInfo()["time"]
            for name in ("PCSetUp", "KSPSolve", "KSPMatSolve")
        )

    truth = eit.phantoms.two_blobs
    model = eit.ContinuumModel(eit.square(64), eit.plane_waves())
    data = eit.simulate(model, truth, noise=1e-3, refinements=2)

    def timed(**settings: object) -> tuple[float, float]:
        started = time.perf_counter()
        result = eit.reconstruct(model, data, background=1.0, **settings)
        return time.perf_counter() - started, result.errors(truth)["relative_error"]

    for method in ("hybrid", "newton-cg"):  # compiles the forms
        timed(method=method, max_iterations=1)
    marks: list[tuple[float, float]] = []
    timed(method="newton-cg", progress=lambda _: marks.append((time.perf_counter(), solving())))
    share = (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])
    seconds, goal = timed(method="newton-cg", tau=1)
    steps = next(n for n in range(1, 20) if timed(max_iterations=n)[1] <= goal)
    reached = timed(max_iterations=steps)[0]
    whole, error = timed()
    rows = [
        ("newton-cg, two blobs, 64²: time inside PETSc", f"{share:.0%}"),
        (
            f"hybrid reaches newton-cg's error at τ = 1, {goal:.3f}",
            f"{reached:.1f} s against {seconds:.1f} s: {reached / seconds:.2f}",
        ),
        ("hybrid to the end", f"{whole:.1f} s, error {error:.3f}"),
    ]
    small = eit.ContinuumModel(eit.square(32), eit.plane_waves())
    sizes = []
    eit.reconstruct(
        small,
        eit.simulate(small, truth, noise=1e-4),
        background=1.0,
        method="newton-cg",
        rho=0.995,
        tau=1,
        max_iterations=55,
        progress=lambda _: sizes.append(psutil.Process().memory_info().rss),
    )
    return [
        *rows,
        (f"memory from step 5 to step {len(sizes) - 1}", f"{(sizes[-1] - sizes[5]) / 1e6:+.1f} MB"),
    ]
