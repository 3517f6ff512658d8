"""The numbers, the rows and the images of a lung analysis, as they are reported."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from functools import cached_property

import numpy as np

from eit_dolfinx.analysis.averages import MeanBreath
from eit_dolfinx.analysis.breathing import timeline
from eit_dolfinx.analysis.measures import distribution
from eit_dolfinx.analysis.measures.compliance import Losses, losses
from eit_dolfinx.analysis.measures.distribution import Measures, measure
from eit_dolfinx.analysis.trace import Trace
from eit_dolfinx.analysis.ventilation import Ventilation
from eit_dolfinx.errors import counted

type Entries = dict[str, object]

USE = "For research only. This is not a medical device, and is not for diagnosis or treatment."
LUNG_NAMES = ("lung", "lungs")  # of a user's region that takes the place of the lung region
BREATH_COLUMNS = (
    "breath", "start", "peak", "end", "tidal_change", "end_expiratory_level", "right", "left",
    "front", "back", "front_to_back", "right_to_left", "global_inhomogeneity", "delay",
    "delay_inhomogeneity", "omitted", "period",
)  # fmt: skip
_MEASURES = (
    *(part.name for part in fields(Measures)),
    *("silent_spaces", "regions", "tidal_change", "end_expiratory_level", "ventilation_delay"),
    *("pendelluft", "time_constant"),
)


def _mean(image: np.ndarray | None, cover: np.ndarray | float = 1.0) -> float | None:
    """Of the pixels that have a value, each by the part of it that a region covers."""
    if image is None or not (weights := np.isfinite(image) * cover).any():
        return None
    return float(np.average(np.nan_to_num(image), weights=weights))


def _spread(image: np.ndarray | None) -> dict[str, float] | None:
    """The mean and the standard deviation of the pixels that have a value."""
    if image is None or np.isnan(image).all():
        return None
    return {"mean": float(np.nanmean(image)), "inhomogeneity": float(np.nanstd(image))}


@dataclass(frozen=True)
class Report:
    """Of the `ventilation` in a `trace`.

    Attributes:
        regions: The user's own, by name: the part of each pixel that each covers.
    """

    trace: Trace
    ventilation: Ventilation
    regions: dict[str, np.ndarray]

    @cached_property
    def lung(self) -> np.ndarray:
        """The one region for all the breaths, periods and steps."""
        found = self.ventilation
        for name, cover in self.regions.items():
            if name.lower() in LUNG_NAMES:
                return (cover >= cover.max() / 2) & np.isfinite(found.tidal)
        steps = [step.tidal for step in found.steps]
        return distribution.lung_region([found.tidal, *found.period_tidals, *steps])

    @cached_property
    def losses(self) -> Losses | None:
        """Of a PEEP trial whose pressures are known."""
        steps = self.ventilation.steps
        if not steps or steps[0].step.peep is None:
            return None
        peeps, drives = np.array([(one.step.peep, one.step.drive) for one in steps]).T
        return losses(np.array([one.tidal for one in steps]), self.lung, peeps, drives)

    @cached_property
    def _mean_breath(self) -> MeanBreath | None:
        found = self.ventilation
        return found.mean(found.averaged) if len(found.averaged) else None

    @property
    def _manoeuvres(self) -> list[int]:
        found = self.ventilation
        return np.flatnonzero(found.found.manoeuvres & (found.omitted == "")).tolist()

    def _time_constants(self, mean: MeanBreath | None) -> np.ndarray | None:
        rate = self.trace.clock.rate
        return None if mean is None or rate is None else mean.time_constants / rate

    def _per_minute(self, numbers: np.ndarray) -> float | None:
        """From peak to peak, between those of these breaths that follow each other."""
        found = self.ventilation.found
        starts, summits, ends = found.moments.T
        numbers = numbers[~found.manoeuvres[numbers]]
        numbers = numbers[np.isin(numbers + 1, numbers)]
        numbers = numbers[ends[numbers] == starts[numbers + 1]]
        rate = self.trace.clock.rate
        if rate is None or len(numbers) == 0:
            return None
        return 60 * rate / float(np.mean(summits[numbers + 1] - summits[numbers]))

    def _measures(self, tidal: np.ndarray, mean: MeanBreath | None) -> Entries:
        """Of a tidal image, and of the `mean` breath that it is from, if there is one."""
        level = None if mean is None else mean.level
        delay = None if mean is None else mean.delay
        constants = self._time_constants(mean)
        shares = distribution.region_shares(tidal, self.regions)
        regions = {
            name: {
                "share": shares[name],
                "tidal_change": _mean(tidal, cover),
                "end_expiratory_level": _mean(level, cover),
                "ventilation_delay": _mean(delay, cover),
                "time_constant": _mean(constants, cover),
            }
            for name, cover in self.regions.items()
        }
        return asdict(measure(tidal, self.lung)) | {
            "silent_spaces": distribution.silent_spaces(tidal, self.lung),
            "regions": regions,
            "tidal_change": _mean(tidal),
            "end_expiratory_level": _mean(level),
            "ventilation_delay": _spread(delay),
            "pendelluft": None if mean is None else mean.pendelluft(self.lung),
            "time_constant": _spread(constants),
        }

    def _of_breaths(self, numbers: np.ndarray) -> Entries:
        """When they are, and the measures of their mean."""
        mean = self.ventilation.mean(numbers)
        start, end = self.trace.clock.at(mean.moments[[0, -1], [0, 2]]).tolist()
        head = {"start": start, "end": end, "breaths": len(numbers)}
        rate = {"rate_per_minute": self._per_minute(numbers)}
        return head | rate | self._measures(mean.tidal, mean)

    def _steps(self) -> Iterator[Entries]:
        steps = self.ventilation.steps
        for k, one in enumerate(steps):
            totals = [None] * 2 if self.losses is None else self.losses.totals[:, k].tolist()
            if len(one.breaths):
                own = self._of_breaths(one.breaths)
            else:
                own = {"breaths": 0} | self._measures(one.tidal, None)
            yield own | {
                "start": one.step.start,
                "end": steps[k + 1].step.start if steps[k + 1 :] else self.trace.clock.times[-1],
                "peep": one.step.peep,
                "driving_pressure": one.step.drive,
                "collapse": totals[0],
                "overdistension": totals[1],
            }

    @cached_property
    def kinds(self) -> np.ndarray:
        """Of each frame, with even a single spoilt one marked."""
        return np.where(timeline.artefacts(self.trace), timeline.ARTEFACT, self.ventilation.kinds)

    def _timeline(self) -> list[Entries]:
        """Each span ends where the next starts."""
        firsts = np.flatnonzero(np.diff(self.kinds, prepend=-1))
        times = self.trace.clock.times[np.r_[firsts, -1]].tolist()
        return [
            {"start": times[k], "end": times[k + 1], "kind": timeline.KINDS[kind]}
            for k, kind in enumerate(self.kinds[firsts])
        ]

    @cached_property
    def per_minute(self) -> float | None:
        """The rate of the breaths, sighs among them."""
        found = self.ventilation
        return self._per_minute(np.flatnonzero(np.isin(found.omitted, ["", "sigh", "pause"])))

    @property
    def headline(self) -> str:
        """What was found, in a sentence."""
        found = self.ventilation
        if found.basis == "none":
            return "No breathing was found."
        count = int(np.sum(~found.found.manoeuvres))
        parts = [counted(count, "breath")] if count else []
        if self.per_minute is not None:
            parts.append(f"{self.per_minute:.1f} a minute")
        if self._manoeuvres:
            parts.append(counted(len(self._manoeuvres), "manoeuvre"))
        shares = measure(found.tidal, self.lung).shares
        sides = f"{100 * shares['right']:.0f} % right and {100 * shares['left']:.0f} % left"
        return f"{', '.join(parts) or 'No single breaths'}; {sides}."

    def summary(self) -> Entries:
        """The contents of lungs.json, but for the verdict."""
        found = self.ventilation
        clock = self.trace.clock
        measures: Entries = dict.fromkeys(_MEASURES)
        if found.basis != "none":
            measures = self._measures(found.tidal, self._mean_breath)
        # An expiration that the recording ends may have a little left to fall.
        ended = found.found.moments[found.averaged, 2] < len(clock.times) - 1
        levels = found.levels[found.averaged[ended | (ended.sum() < 2)]]
        loose = [
            {"electrode": electrode, **span}
            for electrode, flags in enumerate(self.trace.loose.T, 1)
            for span in clock.spans(flags)
        ]
        return {
            "headline": self.headline,
            "basis": found.basis,
            "breaths": int(np.sum(~found.found.manoeuvres)),
            "breaths_averaged": len(found.averaged) if found.basis == "breaths" else 0,
            "rate_per_minute": self.per_minute,
            "heart_rate_per_minute": found.heart_rate,
            "oscillation_hz": found.oscillation,
            **measures,
            "end_expiratory_change": float(levels[-1] - levels[0]) if len(levels) else None,
            "periods": [self._of_breaths(numbers) for numbers in found.periods],
            "manoeuvres": [self._of_breaths(np.array([number])) for number in self._manoeuvres],
            "peep_steps": list(self._steps()),
            "crossing_peep": None if self.losses is None else self.losses.crossing,
            "pauses": clock.spans(found.kinds == timeline.PAUSE),
            "loose_electrodes": loose,
            "movement": clock.spans(self.trace.moving),
            "timeline": self._timeline(),
            "frames": len(clock.times),
            "frames_per_second": clock.rate,
            "unit": "relative" if self.trace.impedance.relative else "arbitrary",
        }

    def breaths(self) -> Iterator[Entries]:
        """A row for each, with the `BREATH_COLUMNS` and the share of each region."""
        found = self.ventilation
        levels = found.levels.tolist()
        period = {k: place for place, numbers in enumerate(found.periods, 1) for k in numbers}
        for number, k in enumerate(np.flatnonzero(~found.found.manoeuvres).tolist(), 1):
            breath = found.mean([k])
            tidal = breath.tidal
            measures = measure(tidal, self.lung)
            delay = _spread(breath.delay) or {}
            values = [
                number,
                *self.trace.clock.at(breath.moments[0]).tolist(),
                _mean(tidal),
                levels[k],
                *(measures.shares[half] for half in ("right", "left", "front", "back")),
                *measures.center_of_ventilation.values(),
                measures.global_inhomogeneity,
                delay.get("mean"),
                delay.get("inhomogeneity"),
                str(found.omitted[k]),
                period.get(k),
            ]
            shares = distribution.region_shares(tidal, self.regions)
            own = {f"share_{name}": share for name, share in shares.items()}
            yield dict(zip(BREATH_COLUMNS, values, strict=True)) | own

    def arrays(self) -> dict[str, np.ndarray]:
        """The contents of lungs.npz, but for the axes."""
        found = self.ventilation
        trace = self.trace
        seen = np.isfinite(trace.impedance.curve)
        manoeuvres = [found.mean([number]) for number in self._manoeuvres]
        arrays = {
            "curve": trace.impedance.curve.astype(np.float32),
            "filtered": np.where(seen, found.filtered.curve, np.nan).astype(np.float32),
            "time": trace.clock.times,
            "moving": trace.moving,
            "kinds": self.kinds.astype(np.int8),
            "cardiac": found.cardiac,
            "periods": np.array(found.period_tidals),
            "steps": np.array([one.tidal for one in found.steps]),
            "manoeuvres": np.array([one.tidal for one in manoeuvres]),
            "manoeuvre_delays": np.array([one.delay for one in manoeuvres]),
        }
        if found.basis == "none":
            arrays["deviation"] = found.tidal
        else:
            arrays |= {"tidal": found.tidal, "lung": self.lung}
        if found.basis == "variation":
            arrays["deviation"] = np.abs(found.tidal) / np.sqrt(8)  # that of a sine
        if (mean := self._mean_breath) is not None:
            arrays |= {"delay": mean.delay, "time_constant": self._time_constants(mean)}
        if self.losses is not None:
            arrays["collapse"], arrays["overdistension"] = self.losses.maps
        return {name: one for name, one in arrays.items() if one is not None and len(one)}
