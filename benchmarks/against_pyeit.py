"""Difference imaging with 16 electrodes, beside pyEIT on the same number of triangles: our P²
against its P¹.
"""

import time

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads for both programs)

FRAMES = 1000
ELECTRODES = eit.Electrodes(count=16, width=0.1)


def _ours(
    body: "eit.Body", series: "eit.Recording", reference: "eit.Recording"
) -> tuple[float, float]:
    """Seconds of set-up, and seconds a frame."""
    started = time.perf_counter()
    model = eit.ElectrodeModel(body, contact_impedance=0.01)
    eit.reconstruct(
        model,
        eit.Recording(series.protocol, series.voltage[:2]),
        reference=reference,
        background=1.0,
    )
    setup = time.perf_counter() - started
    # So many frames that the set-up, which is left in, is a small part of each.
    frames = eit.Recording(series.protocol, np.tile(series.voltage, (100, 1)))
    started = time.perf_counter()
    eit.reconstruct(model, frames, reference=reference, background=1.0)
    mapping = (time.perf_counter() - started) / frames.frames
    result = eit.reconstruct(model, series, reference=reference, background=1.0)
    started = time.perf_counter()
    result.cell_changes()
    return setup, mapping + (time.perf_counter() - started) / FRAMES


def _theirs(
    spacing: float, series: "eit.Recording", reference: "eit.Recording"
) -> tuple[int, float, float]:
    """Triangles, seconds of set-up, and seconds a frame."""
    from pyeit import mesh
    from pyeit.eit import jac, protocol

    grid = mesh.create(16, h0=spacing)
    started = time.perf_counter()
    solver = jac.JAC(grid, protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std"))
    solver.setup(p=0.5, lamb=0.01, method="kotre", perm=1.0, jac_normalized=True)
    setup = time.perf_counter() - started
    started = time.perf_counter()
    for frame in series.voltage:
        solver.solve(frame, reference.voltage[0], normalize=True)
    return len(grid.element), setup, (time.perf_counter() - started) / FRAMES


def measure() -> list[tuple[str, str]]:
    try:
        import pyeit  # noqa: F401
    except ImportError:
        return [("beside pyEIT", "skipped: pip install '.[benchmark]'")]
    from eit_dolfinx.ldg import compiler

    small = eit.ElectrodeModel(eit.tank(1.0, ELECTRODES, cells=12), contact_impedance=0.01)
    reference = eit.simulate(small, 1.0)
    change = (
        eit.simulate(
            small, eit.phantoms.Phantom(1.0, [eit.phantoms.Ball((0.4, 0.2), 0.2, 2.0)])
        ).voltage
        - reference.voltage
    )
    noise = np.random.default_rng(0).normal(1, 1e-3, (FRAMES, len(small.protocol)))
    series = eit.Recording(
        small.protocol,
        (reference.voltage + np.cos(np.arange(FRAMES) / 9)[:, None] * change) * noise,
    )
    eit.reconstruct(small, series, reference=reference)
    rows = [
        ("loading or compiling our forms, left out below", f"{compiler.seconds_compiling:.2f} s")
    ]
    for spacing in (0.05, 0.025):
        triangles, their_setup, their_frame = _theirs(spacing, series, reference)
        cells = 10
        while (
            count := (body := eit.tank(1.0, ELECTRODES, cells=cells))
            .mesh.topology.index_map(2)
            .size_global
        ) < triangles:
            cells += max(1, round(0.4 * cells * (1 - count / triangles)))
        setup, frame = _ours(body, series, reference)
        rows += [
            (
                f"set-up, {count:,} triangles (pyEIT {triangles:,})",
                f"{setup:.2f} s against {their_setup:.2f} s: {their_setup / setup:.1f}×",
            ),
            (
                "a frame of a series, same meshes",
                f"{1e6 * frame:.0f} µs against {1e6 * their_frame:.0f} µs: "
                f"{their_frame / frame:.1f}×",
            ),
        ]
    return rows
