"""`reconstruct`: from measurements to a `Result`."""

import platform
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import cast

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from eit_dolfinx import __version__
from eit_dolfinx.diagnosis.examination import examine
from eit_dolfinx.errors import InputError, check_count, check_number
from eit_dolfinx.findings import Finding, announce, gathering
from eit_dolfinx.geometry.phantoms import admittivity
from eit_dolfinx.imaging.complex.frequencies import between
from eit_dolfinx.imaging.complex.series import image_complex_series
from eit_dolfinx.imaging.complex.turning import real_background, real_model, real_part, turn
from eit_dolfinx.imaging.frame.pixels import Watchers, Wishes, image_frame
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.kinds import AnyModel, Data, Kind, kind_of
from eit_dolfinx.imaging.series.imaging import image_series
from eit_dolfinx.imaging.settings import Settings
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import judge
from eit_dolfinx.inverse.driver import Record
from eit_dolfinx.inverse.penalties import Penalty
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.results.checkpoint import Checkpoint
from eit_dolfinx.io.results.fingerprint import fingerprint
from eit_dolfinx.io.writing import check_writable
from eit_dolfinx.ldg.raster import check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import on_root
from eit_dolfinx.result import Result


def _at_frequency(
    data: Data, reference: Data | int | str | None, frequency: float | None, other: float | None
) -> tuple[Data, Data | int | str | None]:
    if other is None:
        data = data.at_frequency(frequency) if isinstance(data, Recording) else data
        return data, reference.at_frequency(frequency) if isinstance(
            reference, Recording
        ) else reference
    if reference is not None or not isinstance(data, Recording):
        raise InputError(
            "A reference frequency takes the place of a reference, "
            "and needs a recording of electrodes."
        )
    return between(data, frequency, other)


def _frequencies(data: Data, reference: Data | None) -> Summary:
    own, other = (
        None if one is None or one.frequency is None else float(np.mean(one.frequency))
        for one in (data, reference)
    )
    if own is None:
        return Summary()
    return Summary(frequency=own) | (
        Summary(reference_frequency=other) if other and abs(other / own - 1) > 0.01 else Summary()
    )


def _unused_part(data: Data) -> list[Finding]:
    problem = "The data are complex, and their real part is used."
    return [
        Finding("complex_part", problem, "complex=True images both.", fault=False)
    ] * np.iscomplexobj(data.values)


def _with_permittivity(image: Image) -> Image:
    """ε = Im γ ÷ ωε₀, where the frequency and the scale are known."""
    summary = image.summary
    extras = image.extras
    if (
        "susceptivity" not in extras
        or "frequency" not in summary
        or summary["calibration"].get("nominal_scale")
    ):
        return image
    permittivity = extras["susceptivity"] / admittivity(0, 1, summary["frequency"]).imag
    return replace(image, extras=extras | {"permittivity": permittivity})


def _checked_reference(kind: Kind, data: Data, reference: Data | int | str | None) -> Data | None:
    if not isinstance(data, kind.data):
        raise InputError(
            f"{kind.model.__name__} needs its data as {kind.data.__name__}, "
            f"not {type(data).__name__}."
        )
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


def _check_wishes(settings: Settings, wishes: Wishes, series: bool, both_parts: bool) -> None:
    for what in ["Segmentation"] * wishes.segment + ["The uncertainty"] * wishes.uncertainty:
        if series:
            raise InputError(f"{what} takes one frame, and the data are a series. Choose a frame.")
        if both_parts:
            raise InputError(
                f"{what} is for a real conductivity. Ask for it without the complex image."
            )
        if settings.method != "hybrid":
            raise InputError(
                f"{what} weighs the data by their noise, so it needs the method 'hybrid'."
            )


def _check_noise_figure(figure: float | None, alpha: float | None, series: bool) -> None:
    if figure is not None:
        check_number("The noise figure", figure, above=0)
        if not series or alpha is not None:
            raise InputError(
                "The noise figure sets the α of a series. Leave it out for one frame, "
                "or leave out alpha."
            )


def _announced(model: AnyModel, findings: list[Finding]) -> list[Finding]:
    for finding in findings if model.space.comm.rank == 0 else []:
        announce(finding)
    return findings


def _examined(
    model: AnyModel, data: Data, reference: Data | None, background: Field | None
) -> list[Finding]:
    """What reading the inputs and checking them has found."""
    findings = list(model.body.notes)
    # A reference that is part of the data has been checked with them.
    apart = (
        reference is not None
        and not (data.frames > 1 and reference.origin is data.origin)
        and not kind_of(model).ideal
    )
    for role, one in [("", data), *[("The reference", cast(Data, reference))] * apart]:
        name = Path(one.origin.name).name or role
        found = examine(model, one, background).findings
        found = [finding for finding in found if one is data or finding.fault]
        named = [
            replace(finding, problem=f"{name}: {finding.problem}") if name else finding
            for finding in found
        ]
        findings += [*one.origin.notes, *_announced(model, named)]
    return list(dict.fromkeys(findings))


def _described(model: AnyModel, data: Data, settings: Settings, wishes: Wishes) -> Summary:
    mesh = model.space.mesh
    penalty = settings.penalty
    options = asdict(settings) | {
        "penalty": getattr(penalty, "__name__", "custom") if callable(penalty) else penalty
    }
    described: Summary = {
        "settings": options | {"segment": wishes.segment, "uncertainty": wishes.uncertainty},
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
        described["excluded"] = cast(Recording, data).unused()
    return described | (
        Summary(source=Path(data.origin.name).name) if data.origin.name else Summary()
    )


def reconstruct(
    model: AnyModel,
    data: Data,
    *,
    reference: Data | int | str | None = None,
    background: Field | None = None,
    method: str = "hybrid",
    penalty: str | Penalty | None = None,
    segment: bool = False,
    uncertainty: bool = False,
    complex: bool = False,
    frequency: float | None = None,
    reference_frequency: float | None = None,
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
        model: F.
        data: The measurements.
        reference: Measurements of the background. For a series also a frame, counted from 0, or
            "mean", the default.
        background: σ⁰ in S/m. If left out, a uniform one is estimated.
        method: "hybrid", or "newton-cg" as Li and Wang published it.
        penalty: "h1", "tv", "l1", a sum such as "tv+l1", or a function. By default "tv" for one
            frame of electrode data with "hybrid", and otherwise "h1".
        segment: Also fit resistive and conductive objects.
        uncertainty: Also find the standard deviation of σ, and of each object's centre and area.
        complex: Image both parts of the admittivity. Without it, only the real part of complex data
            is used.
        frequency: In Hz; which one to image, of a recording that has several.
        reference_frequency: In Hz; take the data at this one, scaled as the background is, for the
            reference.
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
        checkpoint: A folder in which to keep the state after each step.
        resume: Go on from that checkpoint, if there is one.
        progress: Called on rank 0 with each record of the history.
        monitor: Called on every rank with σ at the start and after each step.
    """
    started = time.perf_counter()
    kind = kind_of(model)
    data, reference = _at_frequency(data, reference, frequency, reference_frequency)
    reference = _checked_reference(kind, data, reference)
    series = data.frames > 1
    if penalty is None:
        penalty = kind.penalty if method == "hybrid" and not series else "h1"
    settings = Settings(
        method, penalty, alpha, noise, bounds, tau, rho, max_iterations, max_inner, tolerance
    )
    comm = model.space.comm
    if resume and checkpoint is None:
        raise InputError("To resume, name the checkpoint's folder.")
    wishes = Wishes(reference is not None, bool(segment), bool(uncertainty), resume)
    _check_wishes(settings, wishes, series, complex)
    _check_noise_figure(noise_figure, alpha, series)
    sizes = Summary() if pixels is None else Summary(pixels=check_pixels(pixels))
    turned = turn(model, data, reference, background) if complex else None
    with gathering() as notes:
        findings = _examined(model, data, reference, background)
    findings += comm.bcast(notes) + _announced(model, [] if complex else _unused_part(data))
    described = _described(model, data, settings, wishes) | _frequencies(data, reference) | sizes
    inputs = model, data, reference, background
    if turned is None:
        model, background = real_model(model), real_background(model, background)
    else:
        model = turned.model
        data = turned.data
        reference = turned.reference
        background = turned.background
    data = real_part(data)
    reference = reference and real_part(reference)
    if series:
        linear = partial(
            image_series,
            cast(ElectrodeModel, model),
            background=background,
            settings=settings,
            noise_figure=noise_figure,
        )
        image, balance, doubts = (
            linear(data, reference) if turned is None else image_complex_series(turned, linear)
        )  # type: ignore[arg-type]
    else:
        if model.body.belt is not None:
            cure = "Objects lie nearer the middle than they seem. A series is modelled in 3D."
            findings += _announced(
                model,
                [Finding("plane", "One frame is fitted in the belt's plane.", cure, fault=False)],
            )
        store = None
        if checkpoint is not None:
            on_root(comm, lambda: check_writable(Path(checkpoint)))
            store = Checkpoint(
                Path(checkpoint), fingerprint(*inputs, settings) | {"complex": complex}
            )

        def tell(record: Record) -> None:
            if progress is not None:
                on_root(comm, lambda: progress(record))

        fit, report = kind.prepare(
            model, data, reference, background, settings.noise, weighted=method == "hybrid"
        )
        image, balance, doubts = image_frame(
            fit, report, kind, settings, wishes, Watchers(tell, monitor, store), turned
        )
    verdict = judge(
        image.summary.pop("stop_reason"), balance, findings + _announced(model, doubts), settings
    )
    verdict |= Summary(
        iterations=image.summary["history"][-1]["iteration"],
        seconds=time.perf_counter() - started,
        reference=wishes.referenced,
    )
    return Result(_with_permittivity(replace(image, summary=verdict | described | image.summary)))
