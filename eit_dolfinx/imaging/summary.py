"""The contents of summary.json. docs/result-files.md says what each key means."""

from typing import TypedDict

from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.driver import Record

REASONS = {
    "discrepancy": "The misfit reached tau times the noise level.",
    "converged": "The image no longer changes.",
    "stagnation": "The misfit stopped falling above tau times the noise level: the mesh or the model limits the fit.",
    "no_signal": "The data do not differ from those of the background by more than their noise.",
    "max_iterations": "The iteration had not converged when it reached max_iterations.",
    "linear": "One linearised step was applied to every frame.",
}


class FoundObject(TypedDict, total=False):
    kind: str
    label: int
    center: list[float]
    area: float
    conductivity: float
    outline: list[list[float]]


class Summary(TypedDict, total=False):
    stop_reason: str
    message: str
    converged: bool
    iterations: int
    seconds: float
    reference: bool
    settings: dict[str, object]
    model: dict[str, int | str]
    versions: dict[str, str]
    electrodes: list[list[float]]
    misfit: float
    noise_norm: float
    history: list[Record]
    resumed_at: int
    alpha: float | None
    bounds: list[float]
    calibration: Report
    objects: list[FoundObject]
    frames: int
    strongest_frame: int
    mean_change: list[float]
    height: float
    relative_error: float | None
