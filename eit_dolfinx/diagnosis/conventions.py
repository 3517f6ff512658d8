"""Wrong signs, orders and units: the data are sound, but the case describes them wrongly."""

import itertools
from collections.abc import Iterator

import numpy as np

from eit_dolfinx.diagnosis import constants
from eit_dolfinx.diagnosis.findings import Finding
from eit_dolfinx.diagnosis.hardware import Departure
from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument.uniform import with_signs
from eit_dolfinx.models.protocols import ORDERS, Protocol, Recording


def discord(protocol: Protocol, voltage: np.ndarray, resistance: np.ndarray, *, unsigned: bool = False) -> float:
    """How unlike the pattern of the voltages is to a uniform body's, whatever their scale; 0 is alike.

    It is taken on a logarithmic scale and away from the drive, so objects and contacts change it little.
    """
    rows = np.isfinite(voltage) & ~protocol.touches_drive
    rows = rows if rows.sum() > np.isfinite(voltage).sum() / 4 else np.isfinite(voltage)
    pair = np.array([voltage[rows], protocol.read(resistance)[rows]])
    pair = np.abs(pair) if unsigned else pair
    measured, predicted = np.arcsinh(pair / (np.percentile(np.abs(pair), 60, axis=1, keepdims=True) + 1e-300))
    # Objects change sizes freely but hardly ever signs, so those count for more.
    errors = np.abs(measured - predicted) * np.where(measured * predicted < 0, 3, 1)
    return float(errors.mean() / np.abs(predicted).mean())


def _other_protocols(count: int, length: int) -> Iterator[tuple[dict[str, str], Protocol]]:
    """The named protocols of pairs that have `length` measurements."""
    drives = ["adjacent", *(f"skip-{n}" for n in range(1, min((count - 1) // 2, 16)))] + ["opposite"] * (count % 2 == 0)
    if not count * (count - 4) <= length <= count**2:
        return
    for drive, order in itertools.product(drives, ORDERS):
        for measure in dict.fromkeys(("adjacent", drive)):
            try:
                protocol = Protocol.named(count, drive, measure, driven=length == count**2, order=order)
            except InputError:  # too few electrodes for it
                continue
            if len(protocol) == length:
                yield {"drive": drive, "measure": measure, "order": order}, protocol


def _same_pairs(one: Protocol, other: Protocol) -> bool:
    return np.array_equal(np.sign([one.currents, one.channels]), np.sign([other.currents, other.channels]))


def _restores_reciprocity(
    own: Protocol, other: Protocol, voltage: np.ndarray, resistance: np.ndarray, unsigned: bool
) -> bool:
    departures = []
    for protocol in (own, other):
        rows, predicted = np.isfinite(voltage) & ~protocol.touches_drive, protocol.read(resistance)
        signed = with_signs(voltage, predicted) if unsigned else voltage
        scale = np.median(np.abs(predicted[rows])) / (np.median(np.abs(signed[rows])) + 1e-300)
        departures.append(Departure(protocol, np.nan_to_num(scale * signed), resistance)(rows))
    before, after = departures
    return before is not None and after is not None and before > max(0.1, 5 * after)


def _order_findings(found: dict[str, str], stated: dict[str, str] | None) -> list[Finding]:
    if stated is None:
        keys = ", ".join(f'{key} = "{value}"' for key, value in found.items())
        return [Finding(f"The rows seem wrongly labelled: the voltages suit {keys}.", "Check how the file was made.")]
    problems = {
        "order": f"The channels are {found['order']}, not {stated['order']}: those of each drive start at "
        + ("its source." if found["order"] == "rotating" else "electrode 1."),
        "drive": f"The drive has another skip: the voltages suit {found['drive']}, not {stated['drive']}.",
        "measure": f"The channels have another skip: the voltages suit {found['measure']}, not {stated['measure']}.",
    }
    return [Finding(problems[k], f'In [protocol], set {k} = "{found[k]}"') for k in found if found[k] != stated[k]]


def reading_findings(
    data: Recording, resistance: np.ndarray, stated: dict[str, str] | None, sign: int
) -> list[Finding]:
    """Try other signs and protocols on one frame, in the order of the file.

    `stated` is the drive, measure and order that the case gave to bare numbers, and `sign` the sign it applied.
    """
    voltage, protocol = data.voltage[0], data.protocol
    one_sign = np.nanmin(voltage * sign) >= 0
    unsigned = data.magnitudes or one_sign

    def best_sign(candidate: Protocol) -> float:
        return min(discord(candidate, s * voltage, resistance, unsigned=unsigned) for s in (1, -1))

    own, findings = best_sign(protocol), []
    if own > constants.CLOSE:
        others = [(best_sign(p), keys, p) for keys, p in _other_protocols(protocol.electrodes, len(protocol))]
        # A table can have been labelled by the wrong named protocol only if it follows one.
        if stated is None and not any(_same_pairs(protocol, p) for _, _, p in others):
            others = []
        score, keys, other = min(others, key=lambda entry: entry[0], default=(np.inf, {}, protocol))
        if score < constants.BETTER * own or (
            score < own and _restores_reciprocity(protocol, other, voltage, resistance, unsigned)
        ):
            findings, protocol, own = _order_findings(keys, stated), other, score
    if data.magnitudes:
        return findings
    plain, reversed_ = (discord(protocol, s * voltage, resistance) for s in (1, -1))
    negative = np.mean((sign * protocol.read(resistance) < 0)[np.abs(voltage) > 0])
    flip = f"In [protocol], set sign = {-sign}"
    if one_sign and negative > 0.99:
        problem = "The voltages are all positive where they should be negative: reversed sign, or magnitudes only."
        findings.append(Finding(problem, f"{flip} if they are calibrated volts, or else magnitudes = true"))
    elif one_sign and negative > 0.05 and own < constants.BETTER * max(plain, 2 * constants.CLOSE):
        problem = "No voltage is negative, though many should be: the file holds magnitudes only."
        findings.append(Finding(problem, "In [protocol], set magnitudes = true"))
    elif reversed_ < constants.BETTER * plain:
        findings.append(
            Finding(
                "The voltages have the reversed sign: current enters at the source; a voltage is U(plus) − U(minus).",
                flip,
            )
        )
    return findings


def unit_findings(data: Recording, fitted: float, background: float | None) -> list[Finding]:
    """Set the `fitted` uniform conductivity against the case's `background`, or else against common sense."""
    volts, amperes = np.nanmax(np.abs(data.voltage)), np.abs(data.protocol.currents).max()
    millivolts = Finding(
        f"The voltages reach {volts:.3g} V and give a conductivity of {fitted:.3g} S/m: they are likely in mV.",
        'In [data], set voltage_unit = "mV"',
    )
    milliamperes = Finding(
        f"The current is {amperes:.3g} A and gives a conductivity of {fitted:.3g} S/m: it is likely in mA.",
        'In [data], set current_unit = "mA"; a [protocol] current must be in A.',
    )
    if background is None:
        # Instruments stay within some volts and some tens of mA. If both are 1000 times too large, σ is right.
        large = [millivolts] * bool(volts > 30 or fitted < 3e-5) + [milliamperes] * bool(amperes >= 0.1)
        return (
            large
            if len(large) < 2
            else [Finding("Voltages and currents seem to be in mV and mA, which gives the same image.", fault=False)]
        )
    if 3e-5 < fitted / background < 1 / 100:
        return [millivolts]
    if 100 < fitted / background < 3e4:
        return [milliamperes]
    if not 1 / 3 < fitted / background < 3:
        problem = f"The data suit a conductivity of {fitted:.3g} S/m, but the background is {background:.3g} S/m."
        cure = "Check the units, the current and the body's height, or leave the background out."
        return [Finding(problem, cure, fault=not 1 / 100 <= fitted / background <= 100)]
    return []
