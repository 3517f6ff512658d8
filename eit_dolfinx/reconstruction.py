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
from eit_dolfinx.diagnosis.examination import examine
from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.findings import Finding, announce, gathering
from eit_dolfinx.geometry.phantoms.values import admittivity
from eit_dolfinx.imaging.choice import check_request, choose_quantity
from eit_dolfinx.imaging.frame.job import image_frame
from eit_dolfinx.imaging.frame.solver import Watchers
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.imaging.quantities import Quantity
from eit_dolfinx.imaging.reference import estimate_reference
from eit_dolfinx.imaging.settings import Request, Settings, Unknowns
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.time_difference.job import image_series
from eit_dolfinx.imaging.time_difference.nonlinear import image_each
from eit_dolfinx.imaging.verdict import Outcome, judge, unexplained
from eit_dolfinx.instrument.electrodes.reference import VoltageInputs
from eit_dolfinx.instrument.inputs import (
    AnyModel,
    Inputs,
    Reference,
    at_frequency,
    chosen_reference,
)
from eit_dolfinx.instrument.pairs import against_mean, check_pairs, levels
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.penalties import Penalty
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.results.checkpoint import Checkpoint
from eit_dolfinx.io.results.fingerprint import fingerprint
from eit_dolfinx.io.writing import check_writable
from eit_dolfinx.ldg.raster import check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.data.either import HOW_TO_MAKE, Data
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.parallel import on_root
from eit_dolfinx.result import Result


def _announced(comm: MPI.Comm, findings: list[Finding]) -> list[Finding]:
    if comm.rank == 0:
        for finding in findings:
            announce(finding)
    return findings


def _examined(inputs: Inputs) -> list[Finding]:
    """What reading the inputs and checking them has found. Of a reference, only its faults."""
    kind = kind_of(inputs.model)
    comm = inputs.model.space.comm
    findings = list(inputs.model.body.notes)
    if inputs.background is not None:
        findings += _announced(comm, inputs.model.sampler(inputs.background, "background").findings)
    with gathering() as notes:
        for data in [inputs.data] if kind.ideal else [inputs.data, *inputs.other_files]:
            found = examine(
                kind.checks, Inputs(inputs.model, data, None, inputs.background)
            ).findings
            name = Path(data.origin.name).name
            if data is not inputs.data:
                name = name or "The reference"
                found = [finding for finding in found if finding.fault]
            if name:
                found = [replace(one, problem=f"{name}: {one.problem}") for one in found]
            findings += [*data.origin.notes, *_announced(comm, found)]
    return list(dict.fromkeys(findings)) + comm.bcast(notes)


def _described(inputs: Inputs, request: Request, settings: Settings) -> Summary:
    """What was run."""
    model = inputs.model
    mesh = model.space.mesh
    options = asdict(settings) | {"segment": request.segment, "uncertainty": request.uncertainty}
    options |= {name: True for name in ("nonlinear", "paired") if getattr(request, name)}
    if callable(settings.penalty):
        options["penalty"] = getattr(settings.penalty, "__name__", "custom")
    described = Summary(
        reference=len(inputs.datasets) > 1,
        settings=options,
        model={
            "kind": kind_of(model).name,
            "dimension": mesh.topology.dim,
            "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
            "degree": model.space.degree,
            "unknowns": model.space.global_size,
            "ranks": mesh.comm.size,
        },
        versions={
            "eit_dolfinx": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    )
    if isinstance(inputs.data, Recording):
        described["electrodes"] = model.centers.tolist()
        described["excluded"] = inputs.data.unused()
    if inputs.data.frames > 1:
        described["frames"] = inputs.data.frames
        if inputs.data.time is not None:
            described["time"] = inputs.data.time.tolist()
    if inputs.data.origin.name:
        described["source"] = Path(inputs.data.origin.name).name
    return described | cast(Summary, inputs.frequencies())


def _checkpoint(
    folder: FilePath | None, inputs: Inputs, request: Request, settings: Settings
) -> Checkpoint | None:
    if folder is None:
        return None
    on_root(inputs.model.space.comm, lambda: check_writable(Path(folder)))
    return Checkpoint(Path(folder), fingerprint(inputs, request, settings))


def _with_permittivity(image: Image) -> Image:
    """ε = Im γ ÷ ωε₀, where the image has Im γ in S/m and the frequency is known."""
    summary = image.summary
    known = "frequency" in summary and not summary["calibration"].get("nominal_scale")
    if not known or "susceptivity" not in image.extras:
        return image
    permittivity = image.extras["susceptivity"] / admittivity(0, 1, summary["frequency"]).imag
    return replace(image, extras=image.extras | {"permittivity": permittivity})


def _quantity(
    inputs: Inputs, request: Request, settings: Settings
) -> tuple[Quantity, list[Finding]]:
    """What is imaged, about the reference's own conductivity; and any doubts about that."""
    quantity = choose_quantity(inputs, request)
    quantity.inputs, doubts = estimate_reference(quantity.inputs, settings.noise, settings.bounds)
    return quantity, doubts


def _one_frame(inputs: Inputs, request: Request, settings: Settings, watchers: Watchers) -> Outcome:
    quantity, doubts = _quantity(inputs, request, settings)
    outcome, _ = image_frame(quantity, request, settings, watchers)
    return replace(outcome, findings=doubts + outcome.findings)


def _linear_series(inputs: Inputs, request: Request, settings: Settings) -> Outcome:
    own_levels = None
    if request.paired:
        own_levels = levels(inputs.calibration_data)
        inputs = replace(inputs, data=against_mean(inputs.data, inputs.calibration_data))
    quantity, doubts = _quantity(inputs, request, settings)
    outcome = image_series(quantity, settings, request.noise_figure, own_levels)
    return replace(outcome, findings=doubts + outcome.findings)


def reconstruct(
    model: AnyModel,
    data: Data,
    *,
    reference: Reference = None,
    background: Field | None = None,
    method: str = "hybrid",
    penalty: str | Penalty | None = None,
    unknowns: Unknowns = None,
    segment: bool = False,
    uncertainty: bool = False,
    complex: bool = False,
    frequency: float | None = None,
    reference_frequency: float | None = None,
    nonlinear: bool = False,
    paired: bool = False,
    resistivity: bool = False,
    noise_figure: float | None = None,
    pixels: int | None = None,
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
    """Minimise ½‖F(σ) − data‖² + α × penalty by Gauss–Newton; a series gets one linear step.
    Collective.

    Args:
        model: The forward model F.
        data: The measurements.
        reference: Measurements of the background. For a series also a frame, counted from 0, or
            "mean", the default unless it is `nonlinear`; then that is the first frame.
        background: σ⁰ in S/m. If left out it is estimated: as uniform, unless a reference shows
            otherwise.
        method: "hybrid", or "newton-cg" as Li and Wang published it.
        penalty: "h1", "tv", "l1", a sum such as "tv+l1", or a function. By default "tv" for one
            frame of electrode data with "hybrid", and otherwise "h1".
        unknowns: What to fit in place of a field and its penalty: a few `Parameters`, or "regions"
            for one value on each of the body's, which starts from the `background`.
        segment: Also fit resistive and conductive objects.
        uncertainty: Also find the standard deviation of σ, of any parameters, and of each object's
            centre and area.
        complex: Image both parts of the admittivity. Without it, only the real part of complex data
            is used.
        frequency: In Hz; which one to image, of a recording that has several.
        reference_frequency: In Hz; take the data at this one, scaled as the background is, for the
            reference.
        nonlinear: Give each frame of a series the method of a single frame, in place of the linear
            step.
        paired: Set each frame of a series against the same frame of the reference.
        resistivity: Show 1/σ in Ω·m in pictures and tables, and add it to the images.
        noise_figure: For a series, choose α to give GREIT's noise figure this value; 0.5 is usual.
        pixels: Along each side of the images that are saved, 256 by default; 0 leaves them out.
        alpha: α. By default "hybrid" chooses it from the data, and "newton-cg" takes 1e-8.
        noise: The relative noise; 0.01 is 1 %. By default that of the data, or an estimate from
            them.
        bounds: c₁ and c₂ in S/m; by default a factor 100 from σ⁰, and with electrodes at least
            10,000.
        tau: "newton-cg" stops at a misfit of τδ.
        rho: Its CG stops at ρ times the misfit.
        max_iterations: The most Gauss–Newton steps. A result that reaches it is not `converged`.
        max_inner: The most CG iterations in a step of "newton-cg".
        tolerance: "hybrid" stops when a step changes the image by less than this part of it.
        checkpoint: A folder in which to keep the state after each step, or each nonlinear frame.
        resume: Go on from that checkpoint, if there is one.
        progress: Called on rank 0 with each record of the history.
        monitor: Called on every rank with σ at the start and after each step of a single frame.
    """
    started = time.perf_counter()
    kind = kind_of(model)
    comm = model.space.comm
    data, reference = at_frequency(data, reference, frequency, reference_frequency)
    if not isinstance(data, kind.data):
        raise InputError(
            f"{kind.model.__name__} needs its data as {kind.data.__name__}, "
            f"not {brief(data)}. {HOW_TO_MAKE}"
        )
    if paired:
        check_pairs(cast(Recording, data), reference)
    reference = chosen_reference(data, reference, kind.data, large_changes=nonlinear)
    inputs = Inputs(model, data, reference, background)

    if penalty is None:
        penalty = kind.penalty if method == "hybrid" and (data.frames == 1 or nonlinear) else "h1"
    settings = Settings(
        method, penalty, alpha, noise, bounds, tau, rho, max_iterations, max_inner, tolerance
    )
    request = Request(
        bool(complex),
        unknowns,
        bool(segment),
        bool(uncertainty),
        noise_figure,
        bool(nonlinear),
        bool(paired),
    )
    check_request(request, settings, data.frames)
    if resume and checkpoint is None:
        raise InputError("To resume, name the checkpoint's folder.")
    described = _described(inputs, request, settings)
    if pixels is not None:
        described["pixels"] = check_pixels(pixels)
    if resistivity:
        described["resistivity"] = True

    def tell(record: Record) -> None:
        if progress is not None:
            on_root(comm, lambda: progress(record))

    notes = choose_quantity(inputs, request).notes
    findings = _examined(inputs) + _announced(comm, notes)
    linear = data.frames > 1 and not nonlinear
    store = None if linear else _checkpoint(checkpoint, inputs, request, settings)
    if linear:
        outcome = _linear_series(inputs, request, settings)
    elif data.frames > 1:
        outcome = image_each(cast(VoltageInputs, inputs), request, settings, tell, store, resume)
    else:
        outcome = _one_frame(inputs, request, settings, Watchers(tell, monitor, store, resume))

    findings += _announced(comm, outcome.findings + unexplained(outcome.reason, outcome.balance))
    image = outcome.image
    summary = judge(outcome.reason, outcome.balance, findings, settings) | Summary(
        iterations=image.summary["history"][-1]["iteration"], seconds=time.perf_counter() - started
    )
    return Result(_with_permittivity(replace(image, summary=summary | described | image.summary)))
