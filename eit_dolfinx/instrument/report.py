"""What calibration found: the `calibration` of a summary."""

from typing import TypedDict


class Report(TypedDict, total=False):
    """Conductivities are in S/m and impedances in Ω·m², and phases in degrees.

    Lists have one entry an electrode, a channel or a source. `drifts` has the fitted nuisance
    parameters, and `floor_removed` says whether the discretisation error was corrected.
    `unmeasured` names, for a fitted list, the electrodes whose entries are only assumed.
    """

    background: float
    background_drift: float
    background_susceptivity: float
    device_phase: float
    channel_phases: list[float]
    nominal_scale: bool
    magnitudes: bool
    fitted: list[str]
    contact_impedance: list[float]
    series_resistance: list[float]
    spreading: list[float]
    unmeasured: dict[str, list[int]]
    overall_gain: float
    electrode_gains: list[float]
    channel_gains: list[float]
    source_gains: list[float]
    leakage: list[float]
    stray_currents: list[float]
    drifts: dict[str, list[float]]
    uniform_misfit: float
    noise: float
    noise_source: str
    floor_removed: bool
