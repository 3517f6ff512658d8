"""The whole analysis of a belt's recording, and its summary."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.belt import Belt, find_loose, learnt, spans
from eit_dolfinx.analysis.measures import Measures, collapse_and_overdistension, measure
from eit_dolfinx.analysis.timing import evenly_timed
from eit_dolfinx.analysis.ventilation import Ventilation, analyse
from eit_dolfinx.diagnosis.examination import check_voltages, examine
from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.time_difference.design import Design, Designer, unsteady
from eit_dolfinx.imaging.time_difference.linear_map import PixelMap
from eit_dolfinx.imaging.verdict import judge
from eit_dolfinx.instrument.electrodes.uniform import nominal
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.ldg.raster import Raster, check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.recording import Recording

USE = "For research only. This is not a medical device, and is not for diagnosis or treatment."
_LISTED = 5  # spans that a message names


@dataclass(frozen=True)
class Step:
    """Of a PEEP trial: the `peep` and the driving pressure in cmH₂O, from `start` on, as in
    `Lungs.times`.
    """

    start: float
    peep: float
    drive: float


@dataclass(frozen=True)
class Lungs:
    """What a belt's recording shows, and how far that can be believed.

    Attributes:
        impedance: From voltages to images of Z.
        rate: Frames a second, if that is known.
        times: Of the frames, in s; or without a rate their numbers.
        findings: What has not been announced yet.
        verdict: The head of a summary.
    """

    belt: Belt
    impedance: PixelMap
    axes: dict[str, np.ndarray]
    rate: float | None
    times: np.ndarray
    ventilation: Ventilation
    steps: Sequence[Step]
    findings: list[Finding]
    verdict: Summary

    @property
    def per_minute(self) -> float | None:
        """The rate of the breaths, if it is known."""
        period = self.ventilation.period
        return None if self.rate is None or period is None else 60 * self.rate / period

    @property
    def headline(self) -> str:
        """What was found, in a sentence."""
        found = self.ventilation
        if found.basis == "none":
            return "No breathing was found."
        count = len(found.breaths)
        breaths = {0: "No single breaths", 1: "1 breath"}.get(count, f"{count} breaths")
        if self.per_minute is not None:
            breaths += f", {self.per_minute:.1f} a minute"
        shares = measure(found.image).shares
        sides = f"{100 * shares['right']:.0f} % right and {100 * shares['left']:.0f} % left"
        return f"{breaths}; {sides}."

    def trial(self) -> list[dict[str, float]]:
        """For each PEEP step, its pressures, breaths, collapse and overdistension."""
        if len(self.ventilation.steps) < 2:
            return []
        tidals, counts = zip(*self.ventilation.steps, strict=True)
        peeps, drives = np.transpose([(step.peep, step.drive) for step in self.steps])
        if 0 in counts:
            raise InputError(
                f"The step at PEEP {peeps[counts.index(0)]:g} holds no settled breath. "
                "Check its start, or leave it out."
            )
        collapse, overdistension = collapse_and_overdistension(np.array(tidals), peeps, drives)
        return [
            {
                "peep": float(peeps[k]),
                "driving_pressure": float(drives[k]),
                "breaths": count,
                "collapse": float(collapse[k]),
                "overdistension": float(overdistension[k]),
            }
            for k, count in enumerate(counts)
        ]

    def _spans(self, flags: np.ndarray) -> list[dict[str, float]]:
        return [{"start": start, "end": end} for start, end in self.times[spans(flags)].tolist()]

    def summary(self) -> dict[str, object]:
        """The contents of lungs.json."""
        found = self.ventilation
        kept = found.kept
        measures: dict[str, object] = dict.fromkeys(part.name for part in fields(Measures))
        if found.basis != "none":
            measures = asdict(measure(found.image))
        delay = None
        if found.delay is not None:
            spread = float(np.nanstd(found.delay))
            delay = {"mean": float(np.nanmean(found.delay)), "inhomogeneity": spread}
        loose = [
            {"electrode": electrode, **span}
            for electrode, flags in enumerate(self.belt.loose.T, 1)
            for span in self._spans(flags)
        ]
        return {
            "headline": self.headline,
            "basis": found.basis,
            "breaths": len(found.breaths),
            "breaths_averaged": len(kept),
            "rate_per_minute": self.per_minute,
            **measures,
            "tidal_change": float(np.mean([breath.tidal for breath in kept])) if kept else None,
            "end_expiratory_change": kept[-1].level - kept[0].level if kept else None,
            "ventilation_delay": delay,
            "peep_steps": self.trial(),
            "loose_electrodes": loose,
            "movement": self._spans(found.moving),
            "frames": self.belt.data.frames,
            "frames_per_second": self.rate,
            **self.verdict,
            "use": USE,
        }


def _when(flags: np.ndarray, times: np.ndarray, rate: float | None) -> str:
    """The first few spans of flagged frames, in words."""
    runs = times[spans(flags)]
    form = "frames {:.0f} to {:.0f}" if rate is None else "{:.1f} to {:.1f} s"
    listed = ", ".join(form.format(*run) for run in runs[:_LISTED])
    return listed if len(runs) <= _LISTED else f"{listed} and {len(runs) - _LISTED} more times"


def _belt_findings(
    belt: Belt, moving: np.ndarray, times: np.ndarray, rate: float | None
) -> Iterator[Finding]:
    for electrode, flags in enumerate(belt.loose.T, 1):
        if flags.any():
            problem = f"Electrode {electrode} was loose: {_when(flags, times, rate)}."
            yield Finding(
                "loose_electrode", problem, "It is left out of those frames.", fault=False
            )
    if moving.any():
        problem = f"There was movement: {_when(moving, times, rate)}."
        cure = "Breaths in those spans are kept out of the averages."
        yield Finding("movement", problem, cure, fault=False)
    if rate is None:
        problem = "The data have no times, so breaths have no rate."
        yield Finding("no_rate", problem, "Give the frames a second with --rate.", fault=False)


def _impedance_map(
    designer: Designer, design: Design, raster: Raster, sample: Recording
) -> PixelMap:
    """Onto Z = −δσ/σ."""
    sigma = raster.sample(designer.space.project(designer.base.solved.sigma))
    return PixelMap.of(learnt(design.map, sample.voltage), -raster.sample(design.modes) / sigma)


def _step_frames(steps: Sequence[Step], times: np.ndarray) -> np.ndarray:
    """The first frame of each PEEP step, and that after its last, (steps, 2)."""
    starts = np.searchsorted(times, [step.start for step in steps])
    ends = np.r_[starts, len(times)][1:]
    if (ends <= starts).any():
        raise InputError(
            f"The PEEP steps must start in order, and before the recording ends at {times[-1]:g}."
        )
    return np.c_[starts, ends].astype(int)


def _steady_voltages(model: ElectrodeModel, protocol: Protocol) -> np.ndarray:
    """Those of a uniform body; NaN where they follow the contacts."""
    uniform = nominal(model.using(protocol), np.ones_like(model.space.weights), own_contacts=False)
    return np.where(unsteady(protocol), np.nan, uniform.prediction)


def analyse_lungs(
    model: ElectrodeModel,
    data: Recording,
    background: Field | None = None,
    *,
    steps: Sequence[Step] = (),
    noise_figure: float = 0.5,
    pixels: int = 32,
) -> Lungs:
    """Find the belt's faults, image its frames, and measure their breaths; collective."""
    if model.space.mesh.topology.dim != 2:
        raise InputError(
            "Lungs are imaged in the plane of one belt, so the case must be 2D, as chest16 is."
        )
    if np.isfinite(data.voltage).any(axis=1).sum() < constants.SHORTEST_SERIES:
        raise InputError(
            f"Breaths need a series of at least {constants.SHORTEST_SERIES} frames, "
            f"and the data have {data.frames}."
        )
    check_number("The noise figure", noise_figure, above=0)
    check_pixels(pixels, 4)
    data, rate, times = evenly_timed(data)
    step_frames = _step_frames(steps, times)

    belt = find_loose(data, _steady_voltages(model, data.protocol), rate or constants.ASSUMED_RATE)
    sample = belt.sample()
    doubts = examine(check_voltages, Inputs(model, sample.mean(), None, background)).findings
    designer = Designer(Inputs(model, sample, sample, background), figure=noise_figure)
    design = designer.design(sample)
    raster = Raster(designer.space, pixels)
    impedance = _impedance_map(designer, design, raster, sample)

    found = analyse(belt, impedance, rate, step_frames)
    doubts += [*found.findings, *_belt_findings(belt, found.moving, times, rate)]
    still = ~found.moving[belt.sampled]
    balance = design.balance(sample.voltage[still] if still.any() else sample.voltage)
    verdict = judge("linear", balance, [*model.body.notes, *data.origin.notes, *doubts])
    return Lungs(belt, impedance, raster.axes, rate, times, found, steps, doubts, verdict)
