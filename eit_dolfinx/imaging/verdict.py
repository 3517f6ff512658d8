"""Whether an image can be believed, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.settings import Settings
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.inverse.objective import Fit, Point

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
_FAILURES = ("max_iterations", "stalled", "poor_fit")
# Faults after which even a fair fit means nothing.
_MISREAD = ("protocol", "numbering", "reciprocity")
# Root mean squares, as parts of the measurements.
_ORDINARY = 0.02  # the errors of a model, as on a chest, whatever the signal
_GROSS = 0.15  # more than any model's error, however large the signal
_NOISE_MARGIN = 1.5  # the noise is itself an estimate
_MUCH = 0.25  # of the signal's power
_NEARLY_ALL = 0.97


@dataclass(frozen=True)
class Balance:
    """Root mean squares, as parts of the measurements: the `signal`, what the image has `left` of
    it, and the noise.
    """

    signal: float
    left: float
    noise: float

    @classmethod
    def of(cls, point: Point, fit: Fit) -> "Balance":
        """Of one frame, against the background of `fit`.

        The instrument's drifts are neither signal nor left over.
        """
        assert fit.start is not None
        start = (fit.start.prediction + fit.offset) * (fit.noise.weight > 0)
        left = fit.noise.unexplained(fit.residual(point.gain * point.prediction)[0])
        drifts = fit.residual(point.gain * point.prediction)[0] - left
        sizes = [
            np.mean((part / fit.scale)[np.isfinite(fit.scale)] ** 2)
            for part in (fit.data - start - drifts, left)
        ]
        return cls(float(np.sqrt(sizes[0])), float(np.sqrt(sizes[1])), fit.tolerated)

    @property
    def explained(self) -> float:
        """The part of the signal's power."""
        return max(0.0, 1 - (self.left / self.signal) ** 2) if self.signal else 1.0

    def beyond_noise(self, margin: float) -> float:
        return float(np.sqrt(max(0.0, self.left**2 - (margin * self.noise) ** 2)))


def _likely_cause(findings: Sequence[Finding], settings: Settings | None) -> str:
    if faults := [finding for finding in findings if finding.fault]:
        return str(min(faults, key=lambda finding: finding.code not in _MISREAD))
    if settings and (
        settings.bounds is not None or (settings.alpha is not None and settings.method == "hybrid")
    ):
        return "The alpha or the bounds that were given may hold the image back. Leave them out."
    return (
        "Check the body's shape, the electrodes' places and numbering, "
        "and that any reference is from the same set-up. "
        "If the data really are that noisy, give their noise."
    )


def judge(
    reason: str, balance: Balance, findings: Sequence[Finding], settings: Settings | None = None
) -> Summary:
    """The head of a summary, for an iteration that ended for this `reason`."""
    beyond = balance.beyond_noise(
        max(_NOISE_MARGIN, settings.tau * 1.2 if settings and settings.method == "newton-cg" else 0)
    )
    much = beyond**2 > _MUCH * balance.signal**2 and balance.left > _ORDINARY
    misread = (
        any(finding.code in _MISREAD for finding in findings) and balance.explained < _NEARLY_ALL
    )
    if reason != "max_iterations" and (much or misread or beyond > _GROSS):
        reason = "poor_fit"
    message = _REASONS[reason]
    if reason != "no_signal":
        rest = (
            "the rest is like noise"
            if not beyond and reason != "poor_fit"
            else f"the rest is {100 * balance.left:.1f} % of the measurements"
        )
        subject = "It" if _REASONS[reason].startswith("The image") else "The image"
        message += (
            f" {subject} explains {np.floor(1000 * balance.explained) / 10:g} % of the signal; "
            f"{rest}."
        )
    if reason == "poor_fit":
        message += f" Likely cause: {_likely_cause(findings, settings)}"
    return Summary(
        stop_reason=reason,
        message=message,
        converged=reason not in _FAILURES,
        explained=balance.explained,
        warnings=[{"code": finding.code, "message": str(finding)} for finding in findings],
    )
