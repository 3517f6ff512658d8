"""Faults of the instrument: dead or loose electrodes, clipping, and impossible voltages."""

from collections.abc import Collection, Sequence

import numpy as np

from eit_dolfinx.cache.results import kept
from eit_dolfinx.diagnosis import constants
from eit_dolfinx.findings import Finding
from eit_dolfinx.instrument.electrodes.gains import Instrument, series_effects
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.design import orthonormal
from eit_dolfinx.models.protocols import Protocol, electrodes_used


class Departure:
    """How far voltages are from any that a body could give through an instrument with ordinary
    gains, which has added a known `common_error` to them.
    """

    def __init__(
        self,
        protocol: Protocol,
        voltage: np.ndarray,
        resistance: np.ndarray,
        common_error: np.ndarray | float = 0.0,
    ) -> None:
        voltage = voltage - common_error
        scale = voltage_scale(np.maximum(np.abs(voltage), np.abs(protocol.read(resistance))))
        scale = np.hypot(scale, common_error)
        effects = Instrument(protocol).effects(protocol, resistance)
        # Orthonormal, since the voltages behind an insulator would otherwise vanish in rounding.
        self._possible = protocol.design.possible_times(1 / scale)
        self._rows = (
            np.vstack([voltage, effects["electrode_gains"], effects["source_gains"]]) / scale
        )

    def _impossible(self, used: np.ndarray) -> tuple[np.ndarray, int]:
        """What no body could give of the voltages and of the gains' effects, and its degrees of
        freedom.
        """
        possible = orthonormal(self._possible[:, used])
        rows = self._rows[:, used]
        return rows - rows @ possible.T @ possible, used.sum() - possible.shape[0]

    def suspects(self, protocol: Protocol, used: np.ndarray) -> list[int]:
        """The electrodes, from 0, whose measurements depart most."""
        touched = electrodes_used(protocol)[used]
        shares = self._impossible(used)[0][0] ** 2 @ touched
        return np.argsort(-shares)[: constants.SUSPECTS].tolist()

    def __call__(self, used: np.ndarray) -> float | None:
        """Of the measurements that are `used`; None if they have too little redundancy."""
        rows, spare = self._impossible(used)
        if spare < 8:
            return None
        left = rows[0]
        effects = rows[1:]
        gains = np.linalg.solve(effects @ effects.T + 1e-2 * np.eye(len(effects)), effects @ left)
        least = min(
            np.sum(left**2),
            np.sum((left - gains.clip(-constants.GAIN, constants.GAIN) @ effects) ** 2),
        )
        return float(np.sqrt(least / spare))


def clipped(voltage: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """The voltages that sit at one and the same extreme, where symmetry and rounding cannot explain
    it.
    """
    found = np.zeros(len(voltage), dtype=bool)
    for signed in (voltage, -voltage):
        top = signed >= signed.max() * (1 - 1e-7)
        if signed.max() < 0.1 * np.abs(voltage).max() or top.sum() < 4:
            continue
        large = (
            ~top
            & (np.abs(voltage) > 0.02 * signed.max())
            & (np.abs(voltage) < signed.max() * (1 - 1e-7))
        )
        ties = np.unique(np.round(np.log(np.abs(voltage[large])), 7), return_counts=True)[1].max(
            initial=1
        )
        unlike = np.ptp(np.abs(prediction[top])) > 0.3 * np.abs(prediction[top]).max()
        if unlike or top.sum() >= 8 * ties:
            found |= top
    return found


def silent_electrodes(
    protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray
) -> np.ndarray:
    """Those, from 0, through which next to nothing is read or driven."""
    large = np.abs(prediction) > 0.3 * np.median(np.abs(prediction))
    quiet = np.abs(voltage) < constants.DEAD * np.abs(prediction)
    found = []
    for part in (protocol.channels, protocol.currents):
        uses = (np.abs(part) > 0.3 * np.abs(part).max(axis=1, keepdims=True)) & large[:, None]
        silent = (quiet @ uses.astype(float) > 0.8 * uses.sum(axis=0)) & (uses.sum(axis=0) > 2)
        found += np.flatnonzero(silent).tolist()
    return np.unique(np.array(found, dtype=int))


def _loose(
    protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray, without: Sequence[int] = ()
) -> list[int]:
    """Electrodes with far more resistance than the others, which only channels on a driven one can
    show. It does `without` the measurements of some electrodes, from 0.
    """
    used = ~protocol.uses(np.array(without, dtype=int))
    effects = series_effects(protocol) * used
    scale = voltage_scale(prediction)
    driven = np.abs(effects).sum(axis=1) > 0
    if driven.sum() < 4:
        return []
    extra = np.linalg.lstsq((effects[driven] / scale).T, (voltage - prediction) / scale, 1e-6)[0]
    on_drive = protocol.touches_drive & used
    bulk = np.median(np.abs(prediction[on_drive]) / np.abs(effects).sum(axis=0)[on_drive])
    return np.flatnonzero(driven)[
        extra + bulk > constants.LOOSE * max(np.median(extra) + bulk, bulk)
    ].tolist()


def _irreciprocal(
    protocol: Protocol, departure: Departure, rows: np.ndarray, sound: float
) -> list[int]:
    """The fewest electrodes, up to three, without which most of the departure goes away."""
    whole = departure(rows)
    blamed = list[int]()
    remaining = whole
    while whole is not None and remaining is not None and whole > sound and len(blamed) < 3:
        suspects = departure.suspects(protocol, rows & ~protocol.uses(np.array(blamed, dtype=int)))
        trials = {e: departure(rows & ~protocol.uses(np.array([*blamed, e]))) for e in suspects}
        least, worst = min(
            ((left, e) for e, left in trials.items() if left is not None), default=(np.inf, 0)
        )
        if least > 0.85 * remaining:
            break
        blamed = [*blamed, worst]
        remaining = least
        if remaining < whole / 2.5:
            return blamed
    return []


@kept
def hardware_findings(
    protocol: Protocol,
    voltage: np.ndarray,
    resistance: np.ndarray,
    *,
    calibrated: bool,
    common_error: np.ndarray | float = 0.0,
    insulated: Collection[int] = (),
) -> tuple[list[Finding], float | None]:
    """The faults of one frame without gaps; and its departure from reciprocity.

    Args:
        protocol, voltage: The frame.
        resistance: Of a body that fits it.
        calibrated: Whether its channels have one gain.
        common_error: What a sound instrument's common mode has added to each voltage.
        insulated: The electrodes, from 0, at which that body has an insulator.
    """
    prediction = protocol.read(resistance)
    findings = []
    cut = clipped(voltage, prediction)
    if cut.any():
        problem = f"{cut.sum()} voltages are clipped at {np.abs(voltage[cut]).max():.4g} V."
        findings.append(
            Finding("clipped", problem, "Lower the current or the gain, or mark them as NaN.")
        )
    loose = _loose(protocol, voltage, prediction)
    covered = [electrode for electrode in loose if electrode in insulated]
    if covered:
        problem = (
            f"Electrodes {[electrode + 1 for electrode in covered]} seem to be covered "
            "by an insulator."
        )
        findings.append(Finding("covered_electrodes", problem, fault=False))
        # Their huge voltages would be laid to their neighbours too.
        loose = _loose(protocol, voltage, prediction, without=covered)
    causes = dict.fromkeys(loose, "is badly attached: its resistance is far above the others'")
    causes |= dict.fromkeys(
        silent_electrodes(protocol, voltage, prediction).tolist(),
        "is dead: its voltages are next to zero",
    )
    rows = ~cut & ~protocol.uses(np.array(list(causes), dtype=int))
    departure = Departure(protocol, voltage, resistance, common_error)
    suspects = _irreciprocal(protocol, departure, rows, constants.SOUND[calibrated])
    causes |= dict.fromkeys(suspects, "is dead or badly attached: its voltages break reciprocity")
    left = departure(rows & ~protocol.uses(np.array(suspects, dtype=int)))
    numbers = sorted(electrode + 1 for electrode in causes)
    cure = f"Mend it, or in [electrodes] set exclude = {numbers}"
    findings += [
        Finding("bad_electrode", f"It seems that electrode {number} {causes[number - 1]}.", cure)
        for number in numbers
    ]
    if left is not None and left > constants.BROKEN and calibrated:
        problem = (
            "The voltages have broken reciprocity: "
            f"{left:.0%} of each is beyond what any body could give."
        )
        findings.append(
            Finding(
                "reciprocity",
                problem,
                "Check the cables, the channels' gains and the order of the values.",
            )
        )
    return findings, left
