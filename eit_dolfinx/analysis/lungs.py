"""The whole analysis of a belt's recording, and its summary."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.belt import Belt, find_loose, learnt, spans
from eit_dolfinx.analysis.measures import collapse_and_overdistension, measure
from eit_dolfinx.analysis.timing import evenly_timed
from eit_dolfinx.analysis.ventilation import Ventilation, analyse
from eit_dolfinx.diagnosis.examination import examine
from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.series.design import Design, design, unsteady
from eit_dolfinx.imaging.series.imaging import balance
from eit_dolfinx.imaging.series.linear_map import PixelMap
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import judge
from eit_dolfinx.instrument.uniform import nominal
from eit_dolfinx.ldg.raster import Raster, check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording

USE = "For research only. This is not a medical device, and is not for diagnosis or treatment."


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
    """Attributes:
    impedance: From voltages to images of Z.
    rate: Frames a second, if that is known.
    findings: What has not been announced yet.
    times: Of the frames, in s; or without a rate their numbers.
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
        return self.rate and self.ventilation.period and 60 * self.rate / self.ventilation.period

    @property
    def headline(self) -> str:
        """What was found, in a sentence."""
        found = self.ventilation
        if found.basis == "none":
            return "No breathing was found."
        count = (
            f"{len(found.breaths)} breath{'s' * (len(found.breaths) > 1)}"
            if found.breaths
            else "No single breaths"
        )
        rate = "" if self.per_minute is None else f", {self.per_minute:.1f} a minute"
        shares = measure(found.image).shares
        return (
            f"{count}{rate}; {100 * shares['right']:.0f} % right and "
            f"{100 * shares['left']:.0f} % left."
        )

    def trial(self) -> list[dict[str, float]]:
        """For each PEEP step, its pressures, breaths, collapse and overdistension."""
        if len(self.ventilation.steps) < 2:
            return []
        tidals, counts = zip(*self.ventilation.steps, strict=True)
        peeps, drives = np.transpose([(step.peep, step.drive) for step in self.steps])
        if 0 in counts:
            empty = peeps[counts.index(0)]
            raise InputError(
                f"The step at PEEP {empty:g} holds no settled breath. Check its start, "
                "or leave it out."
            )
        names = "peep", "driving_pressure", "breaths", "collapse", "overdistension"
        columns = (
            peeps,
            drives,
            np.array(counts),
            *collapse_and_overdistension(np.array(tidals), peeps, drives),
        )
        return [
            dict(zip(names, row, strict=True))
            for row in zip(*(c.tolist() for c in columns), strict=True)
        ]

    def summary(self) -> dict[str, object]:
        """The contents of lungs.json."""
        found = self.ventilation
        kept = self.ventilation.kept
        times = self.times
        names = "shares", "layers", "center_of_ventilation", "global_inhomogeneity"
        measures = dict.fromkeys(names) if found.basis == "none" else asdict(measure(found.image))
        loose = [
            {"electrode": electrode, "start": start, "end": end}
            for electrode, flags in enumerate(self.belt.loose.T, 1)
            for start, end in times[spans(flags)].tolist()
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
            "ventilation_delay": None
            if found.delay is None
            else {
                "mean": float(np.nanmean(found.delay)),
                "inhomogeneity": float(np.nanstd(found.delay)),
            },
            "peep_steps": self.trial(),
            "loose_electrodes": loose,
            "movement": [
                {"start": start, "end": end} for start, end in times[spans(found.moving)].tolist()
            ],
            "frames": self.belt.data.frames,
            "frames_per_second": self.rate,
            **self.verdict,
            "use": USE,
        }


def _when(flags: np.ndarray, times: np.ndarray, rate: float | None) -> str:
    runs = times[spans(flags)]
    texts = [
        f"frames {a:.0f} to {b:.0f}" if rate is None else f"{a:.1f} to {b:.1f} s"
        for a, b in runs[:5]
    ]
    return ", ".join(texts) + f" and {len(runs) - 5} more times" * (len(runs) > 5)


def _belt_findings(
    belt: Belt, moving: np.ndarray, times: np.ndarray, rate: float | None
) -> list[Finding]:
    findings = []
    for electrode in np.flatnonzero(belt.loose.any(axis=0)):
        problem = (
            f"Electrode {electrode + 1} was loose: {_when(belt.loose[:, electrode], times, rate)}."
        )
        findings.append(
            Finding("loose_electrode", problem, "It is left out of those frames.", fault=False)
        )
    if moving.any():
        cure = "Breaths in those spans are kept out of the averages."
        findings.append(
            Finding(
                "movement", f"There was movement: {_when(moving, times, rate)}.", cure, fault=False
            )
        )
    if rate is None:
        cure = "Give the frames a second with --rate."
        findings.append(
            Finding(
                "no_rate", "The data have no times, so breaths have no rate.", cure, fault=False
            )
        )
    return findings


def _impedance_map(made: Design, raster: Raster, sample: Recording) -> PixelMap:
    """Onto Z = −δσ/σ."""
    sigma = raster.sample(made.space.project(made.base.solved.sigma))
    return PixelMap.of(learnt(made.map, sample.voltage), -raster.sample(made.modes) / sigma)


def analyse_lungs(
    model: ElectrodeModel,
    data: Recording,
    background: Field | None = None,
    *,
    steps: Sequence[Step] = (),
    noise_figure: float = 0.5,
    pixels: int = 32,
) -> Lungs:
    """Collective."""
    if model.space.mesh.topology.dim != 2:
        raise InputError(
            "Lungs are imaged in the plane of one belt, so the case must be 2D, as chest16 is."
        )
    if np.isfinite(data.voltage).any(axis=1).sum() < 10:
        raise InputError(
            f"Breaths need a series of at least 10 frames, and the data have {data.frames}."
        )
    check_number("The noise figure", noise_figure, above=0)
    check_pixels(pixels, 4)
    data, rate, times = evenly_timed(data)
    starts = np.searchsorted(times, [step.start for step in steps])
    if (np.diff(starts, append=data.frames) <= 0).any():
        raise InputError(
            f"The PEEP steps must start in order, and before the recording ends at {times[-1]:g}."
        )

    uniform = nominal(
        model.using(data.protocol), np.ones_like(model.space.weights), own_contacts=False
    ).prediction
    belt = find_loose(
        data, np.where(unsteady(data.protocol), np.nan, uniform), rate or constants.ASSUMED_RATE
    )
    sample = belt.sample()
    findings = [*model.body.notes, *data.origin.notes]
    doubts = examine(model, sample.mean(), background).findings
    made = design(model, sample, sample, background, figure=noise_figure)
    raster = Raster(made.space, pixels)
    impedance = _impedance_map(made, raster, sample)

    found = analyse(
        belt, impedance, rate, np.c_[starts, np.r_[starts, data.frames][1:]].astype(int)
    )
    doubts += [*found.findings, *_belt_findings(belt, found.moving, times, rate)]
    still = ~found.moving[belt.sampled]
    verdict = judge(
        "linear", balance(made, sample.voltage[still | (not still.any())]), findings + doubts
    )
    return Lungs(belt, impedance, raster.axes, rate, times, found, steps, doubts, verdict)
