"""Faults of the instrument: dead or loose electrodes, clipping, and voltages that no body can give."""

import numpy as np

from eit_dolfinx.diagnosis.findings import Finding
from eit_dolfinx.inverse.calibration import voltage_scale
from eit_dolfinx.inverse.instrument import series_effects
from eit_dolfinx.models.protocols import Protocol

# Root mean square departures from reciprocity and superposition, as a part of each voltage.
_SOUND = 0.02  # below this no electrode is suspected
_BROKEN = 0.1
_DEAD = 0.02  # of the expected voltage
_LOOSE = 6.0  # times the typical resistance of an electrode


def departure(protocol: Protocol, voltage: np.ndarray, scale: np.ndarray, rows: np.ndarray) -> float | None:
    """How far the `rows` are from any voltages that a body could give; None if they have too little redundancy."""
    design = protocol.possible[:, rows] / scale[rows]
    strength, directions = np.linalg.eigh(design @ design.T)
    seen = strength > 1e-12 * strength[-1]
    if rows.sum() - seen.sum() < 8:
        return None
    relative = voltage[rows] / scale[rows]
    explained = np.sum((directions[:, seen].T @ (design @ relative)) ** 2 / strength[seen])
    return float(np.sqrt(max(relative @ relative - explained, 0) / (rows.sum() - seen.sum())))


def clipped(voltage: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """The voltages that sit at one and the same extreme, where symmetry and rounding cannot explain it."""
    found = np.zeros(len(voltage), dtype=bool)
    for signed in (voltage, -voltage):
        top = signed >= signed.max() * (1 - 1e-7)
        if signed.max() < 0.1 * np.abs(voltage).max() or top.sum() < 4:
            continue
        large = ~top & (np.abs(voltage) > 0.02 * signed.max()) & (np.abs(voltage) < signed.max() * (1 - 1e-7))
        ties = np.unique(np.round(np.log(np.abs(voltage[large])), 7), return_counts=True)[1].max(initial=1)
        unlike = np.ptp(np.abs(prediction[top])) > 0.3 * np.abs(prediction[top]).max()
        if (
            signed.max() > 0.1 * np.abs(voltage).max()
            and top.sum() >= 4
            and (unlike or top.sum() >= 4 * ties)
        ):
            found |= top
    return found


def _silent(protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray) -> list[int]:
    """Electrodes through which next to nothing is read or driven."""
    large = np.abs(prediction) > 0.3 * np.median(np.abs(prediction))
    quiet, found = np.abs(voltage) < _DEAD * np.abs(prediction), []
    for part in (protocol.channels, protocol.currents):
        uses = (np.abs(part) > 0.3 * np.abs(part).max(axis=1, keepdims=True)) & large[:, None]
        silent = (quiet @ uses.astype(float) > 0.8 * uses.sum(axis=0)) & (uses.sum(axis=0) > 2)
        found += np.flatnonzero(silent).tolist()
    return sorted(set(found))


def _loose(protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray) -> list[int]:
    """Electrodes with far more resistance than the others, which only channels on a driven one can show."""
    effects, scale = series_effects(protocol), voltage_scale(prediction)
    driven = np.abs(effects).sum(axis=1) > 0
    if driven.sum() < 4:
        return []
    extra = np.linalg.lstsq((effects[driven] / scale).T, (voltage - prediction) / scale, 1e-6)[0]
    bulk = np.median(
        np.abs(prediction[protocol.touches_drive]) / np.abs(effects).sum(axis=0)[protocol.touches_drive]
    )
    return np.flatnonzero(driven)[extra + bulk > _LOOSE * max(np.median(extra) + bulk, bulk)].tolist()


def _irreciprocal(protocol: Protocol, voltage: np.ndarray, scale: np.ndarray, rows: np.ndarray) -> list[int]:
    """The fewest electrodes, up to three, without which most of the departure goes away."""
    whole, blamed = departure(protocol, voltage, scale, rows), list[int]()
    remaining = whole
    while whole is not None and remaining is not None and whole > _SOUND and len(blamed) < 3:
        trials = {}
        for electrode in range(protocol.electrodes):
            kept = rows & ~protocol.uses(np.array([*blamed, electrode]))
            if kept.sum() > 8 and (left := departure(protocol, voltage, scale, kept)) is not None:
                trials[electrode] = left
        worst = min(trials, key=trials.__getitem__, default=None)
        if worst is None or trials[worst] > 0.85 * remaining:
            break
        blamed, remaining = [*blamed, worst], trials[worst]
        if remaining < whole / 2.5:
            return blamed
    return []


def hardware_findings(
    protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray
) -> tuple[list[Finding], float | None]:
    """The faults of one frame without gaps, given a uniform body's voltages; and its `departure`."""
    findings, cut = [], clipped(voltage, prediction)
    if cut.any():
        problem = f"{cut.sum()} voltages are clipped at {np.abs(voltage[cut]).max():.4g} V."
        findings.append(Finding(problem, "Lower the current or the gain, or mark them as NaN."))
    scale = voltage_scale(np.maximum(np.abs(voltage), np.abs(prediction)))
    causes = dict.fromkeys(
        _loose(protocol, voltage, prediction), "is badly attached: its resistance is far above the others'"
    )
    causes |= dict.fromkeys(_silent(protocol, voltage, prediction), "is dead: its voltages are next to zero")
    rows = ~cut & ~protocol.uses(np.array(list(causes), dtype=int))
    if rows.sum() > 8 and protocol.electrodes <= 64:
        suspects = _irreciprocal(protocol, voltage, scale, rows)
        causes |= dict.fromkeys(suspects, "is dead or badly attached: its voltages break reciprocity")
        rows &= ~protocol.uses(np.array(suspects, dtype=int))
    numbers = sorted(electrode + 1 for electrode in causes)
    cure = f"Mend it, or in [electrodes] set exclude = {numbers}"
    findings += [
        Finding(f"It seems that electrode {number} {causes[number - 1]}.", cure) for number in numbers
    ]
    left = departure(protocol, voltage, scale, rows) if rows.sum() > 8 else None
    if left is not None and left > _BROKEN:
        problem = (
            f"The voltages have broken reciprocity: {left:.0%} of each is beyond what any body could give."
        )
        findings.append(
            Finding(problem, "Check the cables, the channels' gains and the order of the values.")
        )
    return findings, left
