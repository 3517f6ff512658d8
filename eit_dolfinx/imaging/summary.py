"""The contents of summary.json. docs/result-files.md says what each key means."""

from typing import TypedDict

import numpy as np

from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.driver import Record


class Warning(TypedDict):
    code: str
    message: str


class FoundObject(TypedDict, total=False):
    kind: str
    label: int
    center: list[float]
    area: float
    volume: float
    ellipsoid: dict[str, list]
    conductivity: float
    shape: str
    outline: list[list[float]]
    holes: list[list[list[float]]]
    center_std: list[float]
    area_std: float
    volume_std: float


def kind_and_label(sign: int) -> FoundObject:
    """Of an object that conducts better (1) or worse (−1) than the background."""
    if sign > 0:
        return FoundObject(kind="conductive", label=2)
    return FoundObject(kind="resistive", label=1)


def ellipsoid_reach(found: FoundObject, points: np.ndarray) -> np.ndarray:
    """For a 3D object, a function of points (…, 3) that is 1 on its surface and less inside."""
    return np.linalg.norm(
        (points - found["ellipsoid"]["center"]) @ np.linalg.inv(found["ellipsoid"]["axes"]), axis=-1
    )


def covers(found: FoundObject, points: np.ndarray) -> np.ndarray:
    """Which of the points (…, dimension) are within an object."""
    import shapely

    if "ellipsoid" in found:
        return ellipsoid_reach(found, points) < 1
    return shapely.contains_xy(
        shapely.Polygon(found["outline"], found.get("holes")), *np.moveaxis(points, -1, 0)
    )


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
