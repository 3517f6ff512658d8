"""Whether an image can be believed, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.settings import Settings
from eit_dolfinx.imaging.summary import Summary, Warning
from eit_dolfinx.inverse.constants import LEAST_GAIN, QUIET_NOISE
from eit_dolfinx.inverse.history import Record

_REASONS = {
    "discrepancy": "The misfit reached tau times the noise level.",
    "converged": "The image no longer changes.",
    "stagnation": (
        "The misfit stopped falling above tau times the noise level: "
        "the mesh or the model limits the fit."
    ),
    "no_signal": "The data do not differ from those of the background by more than their noise.",
    "linear": "One linearised step was applied to every frame.",
    "max_iterations": "The iteration had not converged when it reached max_iterations.",
    "stalled": "The iteration stalled: no part of a step that promised much made the fit better.",
    "poor_fit": "The image does not explain the data.",
}
FAILURES = ("max_iterations", "stalled", "poor_fit")
_MISREAD = ("protocol", "numbering", "reciprocity")  # after which even a fair fit means nothing
_CHECK = (
    "Check the body's shape, the electrodes' places and numbering, and that any reference is "
    "from the same set-up. If the data really are that noisy, give their noise."
)

# Root mean squares, as parts of the measurements.
_ORDINARY = 0.02  # the errors of a model, as on a chest, whatever the signal
_GROSS = 0.15  # more than any model's error, however large the signal
# Times the noise, which is itself an estimate; and times τ, at which "newton-cg" stops.
_NOISE_MARGIN = 1.5
_TAU_MARGIN = 1.2
# Parts of the signal's power.
_MUCH = 0.25
_HALF = 0.5
_NEARLY_ALL = 0.97


@dataclass(frozen=True)
class Balance:
    """Root mean squares, as parts of the measurements.

    They are those of the `signal`, of what the image has `left` of it, and of the `noise`.
    """

    signal: float
    left: float
    noise: float

    @classmethod
    def of(cls, signal: np.ndarray, left: np.ndarray, noise: float) -> "Balance":
        """From each measurement's part, or NaN."""
        signal_size, left_size = np.sqrt([np.nanmean(signal**2), np.nanmean(left**2)]).tolist()
        return cls(signal_size, left_size, noise)

    @classmethod
    def together(cls, parts: Sequence["Balance"]) -> "Balance":
        """Of several sets of as many measurements."""
        sizes = np.array([(part.signal, part.left, part.noise) for part in parts])
        return cls(*np.sqrt(np.mean(sizes**2, axis=0)).tolist())

    @property
    def explained(self) -> float:
        """The part of the signal's power."""
        return max(0.0, 1 - (self.left / self.signal) ** 2) if self.signal else 1.0

    def beyond_noise(self, margin: float) -> float:
        """What is left, less `margin` times the noise."""
        return float(np.sqrt(max(0.0, self.left**2 - (margin * self.noise) ** 2)))


@dataclass(frozen=True)
class Outcome:
    """What a job gives: its image, the `reason` for which it stopped, and what to judge it by."""

    image: Image
    reason: str
    balance: Balance
    findings: list[Finding]


def _likely_cause(findings: Sequence[Finding], settings: Settings | None) -> str:
    if faults := [finding for finding in findings if finding.fault]:
        return str(min(faults, key=lambda finding: finding.code not in _MISREAD))
    if settings is not None:
        stiff = settings.alpha is not None and settings.method == "hybrid"
        if stiff or settings.bounds is not None:
            return (
                "The alpha or the bounds that were given may hold the image back. Leave them out."
            )
    return _CHECK


def is_poor(balance: Balance, margin: float = _NOISE_MARGIN) -> bool:
    """Whether an image fails to explain the data, with a `margin` on their noise."""
    beyond = balance.beyond_noise(margin)
    much = beyond**2 > _MUCH * balance.signal**2 and balance.left > _ORDINARY
    return much or beyond > _GROSS


def unexplained(reason: str, balance: Balance) -> list[Finding]:
    """A warning for changes that are too small to be a poor fit, but mostly not explained."""
    if reason == "no_signal" or balance.explained >= _HALF or is_poor(balance):
        return []
    problem = f"The image explains only {100 * balance.explained:.1f} % of the signal."
    if balance.beyond_noise(_NOISE_MARGIN):
        cure = f"The rest is more than noise, and may have left false objects. {_CHECK}"
    else:
        cure = "The rest is like noise, and so may much of the image be."
    return [Finding("little_explained", problem, cure, fault=False)]


def weak_evidence(last: Record) -> list[Finding]:
    """A warning for a signal that the `last` step could as well lay to large errors.

    The size of the errors is fitted, and few data cannot tell it from that of the image.
    """
    factor = last.get("noise_factor", 1.0)
    if factor < QUIET_NOISE or last.get("evidence", np.inf) >= LEAST_GAIN:
        return []
    problem = (
        f"Errors {factor:.0f} times as large as expected explain the data as well as any image "
        "does, so this one may lack what the body holds."
    )
    cure = "Run `check` on the recording; if the instrument is sound, more electrodes would tell."
    return [Finding("weak_evidence", problem, cure, fault=False)]


def listed(findings: Sequence[Finding]) -> list[Warning]:
    """As a summary has them."""
    return [{"code": finding.code, "message": str(finding)} for finding in findings]


def judge(
    reason: str, balance: Balance, findings: Sequence[Finding], settings: Settings | None = None
) -> Summary:
    """The head of a summary, for an iteration that ended for this `reason`."""
    margin = _NOISE_MARGIN
    if settings is not None and settings.method == "newton-cg":
        margin = max(margin, _TAU_MARGIN * settings.tau)
    beyond = balance.beyond_noise(margin)
    misread = any(finding.code in _MISREAD for finding in findings)
    poor = is_poor(balance, margin) or (misread and balance.explained < _NEARLY_ALL)
    if reason != "max_iterations" and poor:
        reason = "poor_fit"
    message = _REASONS[reason]
    if reason != "no_signal":
        rest = "like noise"
        if beyond or reason == "poor_fit":
            rest = f"{100 * balance.left:.1f} % of the measurements"
        subject = "It" if message.startswith("The image") else "The image"
        percent = np.floor(1000 * balance.explained) / 10
        message += f" {subject} explains {percent:g} % of the signal; the rest is {rest}."
    if reason == "poor_fit":
        message += f" Likely cause: {_likely_cause(findings, settings)}"
    return Summary(
        stop_reason=reason,
        message=message,
        converged=reason not in FAILURES,
        explained=balance.explained,
        warnings=listed(findings),
    )
