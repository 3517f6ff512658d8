"""The outcomes of single frames in a form that no partition affects, and the series of them."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, replace
from typing import Self, cast

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.body import Body, original_cells
from eit_dolfinx.imaging.image import REFERENCE, Image
from eit_dolfinx.imaging.settings import Settings
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.time_difference.doubts import empty_frames, listed
from eit_dolfinx.imaging.time_difference.job import mean_changes
from eit_dolfinx.imaging.verdict import FAILURES, Balance, Outcome, judge
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import total

_SAME = 1e-3  # relative; the ranks find one reference only to within their tolerances
_FIELD = "field_"
_READING = "reading_"
# What a series lists of each frame's summary.
_OF_EACH = ("misfit", "alpha", "objects", "alternatives", "regions", "parameters", "parameters_std")


@dataclass(frozen=True)
class WholeFrame:
    """An `Outcome`, whole on a rank.

    Attributes:
        fields: "background", "change" and the extras, as files hold them: one row for each cell of
            the mesh as it was made.
    """

    fields: dict[str, np.ndarray]
    summary: Summary
    readings: Readings
    reason: str
    balance: Balance
    findings: list[Finding]

    @classmethod
    def of(cls, outcome: Outcome, cells: np.ndarray, settings: Settings) -> Self:
        """From that on a mesh whose owned cells have these original numbers; collective."""
        image = outcome.image
        space = image.space
        fields = {}
        own = {"background": image.background, "change": image.modes[0]} | image.extras
        for name, coefficients in own.items():
            rows = np.zeros((space.global_size // space.width, space.width))
            rows[cells] = space.to_stored(coefficients)
            fields[name] = total(space.comm, rows)
        reason = judge(outcome.reason, outcome.balance, [], settings)["stop_reason"]
        if reason == "no_signal" and abs(image.summary["calibration"]["background_drift"]) > _SAME:
            reason = "converged"  # the whole body has changed alike
        readings = cast(Readings, image.readings)
        return cls(fields, image.summary, readings, reason, outcome.balance, outcome.findings)

    def arrays(self) -> dict[str, np.ndarray]:
        """For a file."""
        findings = list(map(astuple, self.findings))
        text = json.dumps([self.summary, self.reason, astuple(self.balance), findings])
        arrays = {_FIELD + name: rows for name, rows in self.fields.items()}
        arrays |= {_READING + name: part for name, part in asdict(self.readings).items()}
        return arrays | {"text": np.array(text)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        fields, readings = (
            {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
            for prefix in (_FIELD, _READING)
        )
        summary, reason, balance, findings = json.loads(str(arrays["text"]))
        doubts = [Finding(*one) for one in findings]
        return cls(fields, summary, Readings(**readings), reason, Balance(*balance), doubts)


def _described(frame: WholeFrame | None) -> Summary | None:
    if frame is None:
        return None
    head = Summary(
        stop_reason=frame.reason,
        converged=frame.reason not in FAILURES,
        explained=frame.balance.explained,
        iterations=frame.summary["history"][-1]["iteration"],
    )
    return head | cast(Summary, {key: one for key, one in frame.summary.items() if key in _OF_EACH})


def _findings(frames: list[WholeFrame | None]) -> list[Finding]:
    """Each kind once, with the frames that have it."""
    empty = np.array([frame is None for frame in frames])
    findings = list(empty_frames(empty))
    first: dict[str, Finding] = {}
    having: dict[str, np.ndarray] = {}
    for index, frame in enumerate(frames):
        for finding in frame.findings if frame else ():
            first.setdefault(finding.code, finding)
            having.setdefault(finding.code, np.zeros_like(empty))[index] = True
    for code, finding in first.items():
        where = "" if (having[code] | empty).all() else f"In frames {listed(having[code])}: "
        findings.append(replace(finding, problem=where + finding.problem))
    for reason in FAILURES:
        failed = np.array([frame is not None and frame.reason == reason for frame in frames])
        if failed.any():
            problem = f"These frames ended with the reason '{reason}': {listed(failed)}."
            findings.append(Finding("poor_frames", problem, fault=False))
    return findings


def joined(frames: list[WholeFrame | None], body: Body, space: Space) -> Outcome:
    """The series of the `frames`, of which the empty ones are None; collective."""
    present = [frame for frame in frames if frame is not None]
    cells = original_cells(space.mesh)

    def rows(name: str) -> np.ndarray:
        return np.array([space.from_stored(frame.fields[name][cells]) for frame in present])

    amplitudes = np.full((len(frames), len(present)), np.nan)
    amplitudes[[frame is not None for frame in frames]] = np.eye(len(present))
    modes = rows("change")
    backgrounds = rows("background")
    each = {
        name: rows(name) for name in present[0].fields.keys() - {"background", "change", REFERENCE}
    }
    first = present[0].fields["background"]
    differ = any(not np.allclose(one.fields["background"], first, _SAME, 0) for one in present)
    if differ or REFERENCE in present[0].fields:
        each[REFERENCE] = backgrounds
    # An extra's first row is what it is without any change.
    origins = {name: np.zeros(space.size) for name in each} | {REFERENCE: backgrounds[0]}
    if "susceptivity" in each:
        level = present[0].summary["calibration"]["background_susceptivity"]
        origins["susceptivity"] = backgrounds[0] * level / space.mean(space.values(backgrounds[0]))
    extras = {name: np.vstack([origins[name], each[name] - origins[name]]) for name in sorted(each)}

    sizes = total(space.comm, np.sum(space.values(modes) ** 2 * space.weights, axis=(1, 2)))
    strongest = present[int(sizes.argmax())]
    bounds = np.array([frame.summary["bounds"] for frame in present])
    own = {key: strongest.summary[key] for key in ("misfit", "noise_norm", "history", "alpha")}  # type: ignore[literal-required]
    summary = cast(Summary, own) | Summary(
        calibration=strongest.summary["calibration"],
        bounds=[float(bounds.min()), float(bounds.max())],
        strongest_frame=int(np.nanargmax(amplitudes @ sizes)) + 1,
        mean_change=mean_changes(space, modes, amplitudes),
        each_frame=[_described(frame) for frame in frames],
    )
    image = Image(
        body, space, backgrounds[0], modes, amplitudes, summary, extras, strongest.readings
    )
    reasons = {frame.reason for frame in present}
    reason = next((one for one in (*FAILURES, "converged") if one in reasons), strongest.reason)
    balance = Balance.together([frame.balance for frame in present])
    return Outcome(image, reason, balance, _findings(frames))
