"""The contents of summary.json. docs/result-files.md says what each key means."""

from typing import TypedDict

from eit_dolfinx.imaging.found import Alternative, FoundObject
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.history import Record


class Warning(TypedDict):
    code: str
    message: str


class Summary(TypedDict, total=False):
    stop_reason: str
    message: str
    converged: bool
    explained: float
    warnings: list[Warning]
    iterations: int
    seconds: float
    reference: bool
    settings: dict[str, object]
    model: dict[str, int | str]
    versions: dict[str, str]
    electrodes: list[list[float]]
    excluded: list[int]
    source: str
    misfit: float
    noise_norm: float
    history: list[Record]
    resumed_at: int
    alpha: float | None
    alphas: list[float]
    frequency: float
    reference_frequency: float
    bounds: list[float]
    calibration: Report
    objects: list[FoundObject]
    guided: bool
    alternatives: list[Alternative]
    parameters: list[float]
    parameters_std: list[float]
    regions: dict[str, dict[str, float]]
    frames: int
    pixels: int
    time: list[float]
    noise_figure: float
    strongest_frame: int
    each_frame: "list[Summary | None]"
    resumed_frames: int
    resistivity: bool
    mean_change: list[float | None]
    height: float
    relative_error: float | None


def shown_quantity(summary: Summary) -> tuple[str, str]:
    """What pictures and tables show, "conductivity" or "resistivity", and its unit."""
    name, unit = ("resistivity", "Ω·m") if summary.get("resistivity") else ("conductivity", "S/m")
    return name, "background = 1" if summary["calibration"].get("nominal_scale") else unit


def shown_value(summary: Summary, sigma: float, std: float = 0.0) -> tuple[float, float]:
    """A conductivity and its standard deviation, as that quantity."""
    return (1 / sigma, std / sigma**2) if summary.get("resistivity") else (sigma, std)
