"""`reconstruct`: from measurements to a `Result`."""

import platform
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from eit_dolfinx import __version__
from eit_dolfinx.errors import InputError, check_count
from eit_dolfinx.imaging.kinds import AnyModel, Data, Kind, kind_of
from eit_dolfinx.imaging.one_frame import Watchers, image_frame
from eit_dolfinx.imaging.series import image_series
from eit_dolfinx.imaging.settings import Settings
from eit_dolfinx.imaging.summary import REASONS, Summary
from eit_dolfinx.inverse.driver import Record
from eit_dolfinx.inverse.penalties import Penalty
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.results.checkpoint import Checkpoint
from eit_dolfinx.io.results.fingerprint import fingerprint
from eit_dolfinx.io.writing import check_writable
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.protocols import Recording
from eit_dolfinx.parallel import on_root
from eit_dolfinx.result import Result


def _checked_reference(kind: Kind, data: Data, reference: Data | int | str | None) -> Data | None:
    if not isinstance(data, kind.data):
        raise InputError(f"{kind.model.__name__} needs its data as {kind.data.__name__}, not {type(data).__name__}.")
    if data.frames > 1:
        series = cast(Recording, data)
        if reference is None or (isinstance(reference, str) and reference == "mean"):
            return series.mean()
        if isinstance(reference, int | np.integer):
            return series.frame(check_count("The reference frame", reference, 0, data.frames - 1))
    if reference is not None and not isinstance(reference, kind.data):
        raise InputError(
            f"The reference must be a {kind.data.__name__}, not {reference!r}. "
            "A frame's number or 'mean' needs a series of several frames."
        )
    return cast(Data | None, reference)


def _check_segmentation(model: AnyModel, settings: Settings, series: bool) -> None:
    if series:
        raise InputError("Segmentation takes one frame, and the data are a series. Choose a frame.")
    if model.space.mesh.topology.dim != 2:
        raise InputError("Segmentation fits outlines in the plane, so it needs a 2D body. Leave it out in 3D.")
    if settings.method != "hybrid":
        raise InputError("Segmentation weighs the data by their noise, so it needs the method 'hybrid'.")


def _described(model: AnyModel, settings: Settings, segment: bool) -> Summary:
    mesh, penalty = model.space.mesh, settings.penalty
    options = asdict(settings) | {"penalty": getattr(penalty, "__name__", "custom") if callable(penalty) else penalty}
    described: Summary = {
        "settings": options | {"segment": segment},
        "model": {
            "kind": kind_of(model).name,
            "dimension": mesh.topology.dim,
            "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
            "degree": model.space.degree,
            "unknowns": model.space.global_size,
            "ranks": mesh.comm.size,
        },
        "versions": {
            "eit_dolfinx": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }
    if hasattr(model, "centers"):
        described["electrodes"] = model.centers.tolist()
    return described


def reconstruct(
    model: AnyModel,
    data: Data,
    *,
    reference: Data | int | str | None = None,
    background: Field | None = None,
    method: str = "hybrid",
    penalty: str | Penalty | None = None,
    segment: bool = False,
    alpha: float | None = None,
    noise: float | None = None,
    bounds: tuple[float, float] | None = None,
    tau: float = 3.0,
    rho: float = 0.9,
    max_iterations: int = 60,
    max_inner: int = 50,
    tolerance: float = 0.02,
    checkpoint: FilePath | None = None,
    resume: bool = False,
    progress: Callable[[Record], None] | None = None,
    monitor: Callable[[dolfinx.fem.Function], None] | None = None,
) -> Result:
    """Minimise ½‖F(σ) − data‖² + α × penalty by Gauss–Newton; a series gets one linear step. Collective.

    Args:
        model: F.
        data: The measurements.
        reference: Measurements of the background. For a series also a frame, counted from 0, or "mean", the default.
        background: σ⁰ in S/m. If left out, a uniform one is estimated.
        method: "hybrid", or "newton-cg" as Li and Wang published it.
        penalty: "h1", "tv", "l1", a sum such as "tv+l1", or a function. By default "tv" for one frame of
            electrode data in 2D with "hybrid", and otherwise "h1".
        segment: Also fit resistive and conductive objects; 2D only.
        alpha: α. By default "hybrid" chooses it from the data, and "newton-cg" takes 1e-8.
        noise: The relative noise; 0.01 is 1 %. By default that of the data, or an estimate from them.
        bounds: c₁ and c₂ in S/m; by default σ⁰/100 and 100 σ⁰.
        tau: "newton-cg" stops at a misfit of τδ.
        rho: Its CG stops at ρ times the misfit.
        max_iterations: The most Gauss–Newton steps. A result that reaches it is not `converged`.
        max_inner: The most CG iterations in a step of "newton-cg".
        tolerance: "hybrid" stops when a step changes the image by less than this part of it.
        checkpoint: A folder in which to keep the state after each step.
        resume: Go on from that checkpoint, if there is one.
        progress: Called on rank 0 with each record of the history.
        monitor: Called on every rank with σ at the start and after each step.
    """
    started = time.perf_counter()
    kind = kind_of(model)
    reference = _checked_reference(kind, data, reference)
    series = data.frames > 1
    if penalty is None:
        penalty = kind.penalty if model.space.mesh.topology.dim == 2 and method == "hybrid" and not series else "h1"
    settings = Settings(method, penalty, alpha, noise, bounds, tau, rho, max_iterations, max_inner, tolerance)
    comm = model.space.comm
    if resume and checkpoint is None:
        raise InputError("To resume, name the checkpoint's folder.")
    if segment:
        _check_segmentation(model, settings, series)
    if series:
        image = image_series(model, data, reference, background, settings)  # type: ignore[arg-type]
    else:
        store = None
        if checkpoint is not None:
            on_root(comm, lambda: check_writable(Path(checkpoint)))
            store = Checkpoint(Path(checkpoint), fingerprint(model, data, reference, background, settings))

        def tell(record: Record) -> None:
            if progress is not None:
                on_root(comm, lambda: progress(record))

        fit, report = kind.prepare(model, data, reference, background, settings.noise, weighted=method == "hybrid")
        watchers = Watchers(tell, monitor, store)
        image = image_frame(
            fit, report, kind, settings, watchers, referenced=reference is not None, segment=segment, resume=resume
        )
    reason = image.summary["stop_reason"]
    verdict: Summary = {
        "stop_reason": reason,
        "message": REASONS[reason],
        "converged": reason != "max_iterations",
        "iterations": image.summary["history"][-1]["iteration"],
        "seconds": time.perf_counter() - started,
        "reference": reference is not None,
    }
    return Result(replace(image, summary=verdict | _described(model, settings, segment) | image.summary))
