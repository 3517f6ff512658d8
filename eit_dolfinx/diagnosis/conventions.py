"""Wrong signs, orders and units: the data are sound, but the case describes them wrongly."""

import itertools
from collections.abc import Iterator

import numpy as np

from eit_dolfinx.diagnosis import constants
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.diagnosis.hardware import Departure
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.instrument.electrodes.uniform import with_signs
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import ORDERS, Protocol


def discord(
    protocol: Protocol, voltage: np.ndarray, resistance: np.ndarray, *, unsigned: bool = False
) -> float:
    """How unlike the pattern of the voltages is to a uniform body's, whatever their scale; 0 is
    alike.

    It is taken on a logarithmic scale and away from the drive, so objects and contacts change it
    little.
    """
    rows = np.isfinite(voltage) & ~protocol.touches_drive
    rows = rows if rows.sum() > np.isfinite(voltage).sum() / 4 else np.isfinite(voltage)
    pair = np.array([voltage[rows], protocol.read(resistance)[rows]])
    pair = np.abs(pair) if unsigned else pair
    measured, predicted = np.arcsinh(
        pair / (np.percentile(np.abs(pair), 60, axis=1, keepdims=True) + 1e-300)
    )
    # Objects change sizes freely but hardly ever signs, so those count for more.
    errors = np.abs(measured - predicted) * np.where(measured * predicted < 0, 3, 1)
    return float(errors.mean() / np.abs(predicted).mean())


def _other_protocols(count: int, length: int) -> Iterator[tuple[dict[str, str], Protocol]]:
    """The named protocols of pairs that have `length` measurements."""
    skips = range(1, min((count - 1) // 2, constants.SKIPS[count <= 64] + 1))
    drives = ["adjacent", *(f"skip-{n}" for n in skips)]
    if count % 2 == 0:
        drives.append("opposite")
    if not count * (count - 4) <= length <= count**2:
        return
    for drive, order in itertools.product(drives, ORDERS):
        for measure in dict.fromkeys(("adjacent", drive)):
            try:
                protocol = Protocol.named(
                    count, drive, measure, driven=length == count**2, order=order
                )
            except InputError:  # too few electrodes for it
                continue
            if len(protocol) == length:
                yield {"drive": drive, "measure": measure, "order": order}, protocol


def _same_pairs(one: Protocol, other: Protocol) -> bool:
    return np.array_equal(
        np.sign([one.currents, one.channels]), np.sign([other.currents, other.channels])
    )


def _named(protocol: Protocol, known: list[tuple[dict[str, str], Protocol]]) -> dict[str, str]:
    """The keys of the known protocol that it follows; none if it follows none."""
    return next((keys for keys, other in known if _same_pairs(protocol, other)), {})


def _departure(
    protocol: Protocol, voltage: np.ndarray, resistance: np.ndarray, unsigned: bool
) -> float | None:
    """From reciprocity, away from the drive, if the voltages are read as those of `protocol`."""
    rows = np.isfinite(voltage) & ~protocol.touches_drive
    predicted = protocol.read(resistance)
    if not rows.any():
        return None
    signed = with_signs(voltage, predicted) if unsigned else voltage
    scale = np.median(np.abs(predicted[rows])) / (np.median(np.abs(signed[rows])) + 1e-300)
    return Departure(protocol, np.nan_to_num(scale * signed), resistance)(rows)


def _better_protocol(
    protocol: Protocol,
    voltage: np.ndarray,
    resistance: np.ndarray,
    unsigned: bool,
    *,
    labelled: bool,
) -> tuple[dict[str, str], Protocol] | None:
    """The named protocol that makes the voltages likelier by every measure, if there is one.

    A large insulator makes them look like those of another skip, so such bodies are tried too.
    """

    def unlikeness(candidate: Protocol) -> float:
        signs = (1,) if unsigned else (1, -1)
        return min(
            discord(candidate, sign * voltage, body, unsigned=unsigned)
            for sign in signs
            for body in bodies
        )

    bodies = [resistance, *(ring_resistance(protocol.electrodes, core) for core in constants.CORES)]
    own = unlikeness(protocol)
    others = (
        list(_other_protocols(protocol.electrodes, len(protocol))) if own > constants.CLOSE else []
    )
    # A table can have been labelled by the wrong named protocol only if it follows one.
    if not others or (labelled and not _named(protocol, others)):
        return None
    before = _departure(protocol, voltage, resistance, unsigned)
    scored = sorted(
        ((unlikeness(other), keys, other) for keys, other in others), key=lambda entry: entry[0]
    )
    better = []
    for score, keys, other in (entry for entry in scored[: constants.RIVALS] if entry[0] < own):
        after = _departure(other, voltage, resistance, unsigned)
        if before is None or after is None:
            restored = False
            no_worse = before is None
        else:
            restored = before > max(constants.BROKEN, 5 * after)
            no_worse = after <= max(1.2 * before, constants.EXACT)
        if restored or (no_worse and score < constants.BETTER * own):
            changes = sum(
                name != _named(protocol, others).get(key)
                for key, name in keys.items()
                if key != "order"
            )
            better.append(((not restored, score + constants.ANOTHER_SKIP * changes), keys, other))
    return min(better, key=lambda entry: entry[0])[1:] if better else None


def _order_findings(found: dict[str, str], stated: dict[str, str] | None) -> list[Finding]:
    if stated is None:
        keys = ", ".join(f'{key} = "{value}"' for key, value in found.items())
        return [
            Finding(
                "protocol",
                f"The rows seem wrongly labelled: the voltages suit {keys}.",
                "Check how the file was made.",
            )
        ]
    problems = {
        "order": (
            f"The channels are {found['order']}, not {stated['order']}: "
            "those of each drive start at "
        )
        + ("its source." if found["order"] == "rotating" else "electrode 1."),
        "drive": (
            f"The drive has another skip: the voltages suit {found['drive']}, "
            f"not {stated['drive']}."
        ),
        "measure": (
            f"The channels have another skip: the voltages suit {found['measure']}, "
            f"not {stated['measure']}."
        ),
    }
    return [
        Finding("protocol", problems[k], f'In [protocol], set {k} = "{found[k]}"')
        for k in found
        if found[k] != stated[k]
    ]


def reading_findings(
    data: Recording, resistance: np.ndarray, stated: dict[str, str] | None, sign: int
) -> list[Finding]:
    """Try other signs and protocols on one frame, in the order of the file.

    `stated` is the drive, measure and order that the case gave to bare numbers, and `sign` the sign
    it applied.
    """
    voltage = data.voltage[0]
    protocol = data.protocol
    one_sign = np.nanmin(voltage * sign) >= 0
    unsigned = data.magnitudes or one_sign

    findings = []
    if better := _better_protocol(protocol, voltage, resistance, unsigned, labelled=stated is None):
        findings = _order_findings(better[0], stated)
        protocol = better[1]
    own = discord(protocol, voltage, resistance, unsigned=True)
    if data.magnitudes:
        return findings
    plain, reversed_ = (discord(protocol, s * voltage, resistance) for s in (1, -1))
    negative = np.mean((sign * protocol.read(resistance) < 0)[np.abs(voltage) > 0])
    flip = f"In [protocol], set sign = {-sign}"
    if one_sign and negative > 0.99:
        problem = (
            "The voltages are all positive where they should be negative: reversed sign, "
            "or magnitudes only."
        )
        findings.append(
            Finding(
                "sign", problem, f"{flip} if they are calibrated volts, or else magnitudes = true"
            )
        )
    elif one_sign and (
        negative > 0.5
        or negative > 0.05
        and own < constants.BETTER * max(plain, 2 * constants.CLOSE)
    ):
        problem = "No voltage is negative, though many should be: the file holds magnitudes only."
        findings.append(Finding("magnitudes", problem, "In [protocol], set magnitudes = true"))
    elif reversed_ < constants.BETTER * plain:
        findings.append(
            Finding(
                "sign",
                "The voltages have the reversed sign: current enters at the source; "
                "a voltage is U(plus) − U(minus).",
                flip,
            )
        )
    return findings


def phase_findings(degrees: float) -> list[Finding]:
    """Of the admittivity that complex data suit. In any material the voltage lags the current."""
    if not degrees < -constants.LEADING:
        return []
    problem = (
        f"The data give the body a phase of {degrees:.1f}°, a negative permittivity. "
        "They are likely conjugated, "
        "unless the device adds a leading phase of its own."
    )
    cure = "In [data], reverse conjugate, which is false by default."
    return [Finding("conjugated", problem, cure)]


def unit_findings(
    volts: float, amperes: float, fitted: float, background: float | None
) -> list[Finding]:
    """Set the `fitted` uniform conductivity against the case's `background`, or else against common
    sense.

    `volts` is the largest voltage of that uniform body, which no object inflates, and `amperes` the
    largest current.
    """
    millivolts = Finding(
        "units",
        f"The voltages reach {volts:.3g} V and give a conductivity of {fitted:.3g} S/m: "
        "they are likely in mV.",
        'In [data], set voltage_unit = "mV"',
    )
    milliamperes = Finding(
        "units",
        f"The current is {amperes:.3g} A and gives a conductivity of {fitted:.3g} S/m: "
        "it is likely in mA.",
        'In [data], set current_unit = "mA"; a [protocol] current must be in A.',
    )
    if background is None:
        low, high = constants.ELECTROLYTES
        strong = amperes >= constants.MOST_AMPERES
        loud = volts > constants.MOST_VOLTS
        if amperes == 1 and loud:  # resistances are the voltages for 1 A
            return []
        if strong and loud:
            return [
                Finding(
                    "units",
                    "Voltages and currents seem to be in mV and mA, which gives the same image.",
                    fault=False,
                )
            ]
        if not strong and (1e3 * fitted < low or volts > 300 * constants.MOST_VOLTS):
            problem = (
                f"The voltages reach {volts:.3g} V and give a conductivity of {fitted:.3g} S/m: "
                "they are not in volts."
            )
            return [
                Finding(
                    "units",
                    problem,
                    'In [data], set voltage_unit = "uV", or calibrated = false if they are counts.',
                )
            ]
        # Advice must make the conductivity likelier too: simulations often drive 1 A into 1 S/m.
        if fitted < low or (loud and 1e3 * fitted < high):
            return [millivolts]
        return [milliamperes] if strong and fitted > high else []
    if 3e-5 < fitted / background < 1 / 100:
        return [millivolts]
    if 100 < fitted / background < 3e4 and amperes >= constants.MOST_AMPERES / 10:
        return [milliamperes]
    if not 1 / 3 < fitted / background < 3:
        problem = (
            f"The data suit a conductivity of {fitted:.3g} S/m, "
            f"but the background is {background:.3g} S/m."
        )
        cure = "Check the units, the current and the body's height, or leave the background out."
        return [
            Finding("background", problem, cure, fault=not 1 / 100 <= fitted / background <= 100)
        ]
    return []
