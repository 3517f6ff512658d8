"""Record the images and objects of a spread of jobs, and compare two such records.

    python benchmarks/jobs.py record before     # with one version of the package
    python benchmarks/jobs.py record after      # with another
    python benchmarks/jobs.py compare before after

The jobs use public names alone, so any release can run them. Those on public recordings need
EIT_DOLFINX_DATA.
"""

import argparse
import json
import logging
import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

type Run = Callable[[], eit.Result | np.ndarray]
type Job = Callable[[], Run]
"""Makes its inputs, and returns the part that is timed."""

Ball = eit.phantoms.Ball
Phantom = eit.phantoms.Phantom
ELECTRODES = eit.Electrodes(count=16, width=0.18)
OBJECTS = Phantom(
    1.0, [Ball((0.45, 0.2), 0.22, 10.0), eit.phantoms.Box((-0.35, -0.3), (0.4, 0.4), 0.05)]
)
CORE = Phantom(1.0, [Ball((0, 0), 0.7, 1e-4)])
LOSSY = 1 + 0.3j
DISCS = Phantom(LOSSY, [Ball((0.45, 0.2), 0.2, 1.5 + 0.3j), Ball((-0.4, -0.3), 0.2, 1 + 0.6j)])
SAME = 0.01  # the relative difference below which two images count as the same


@cache
def _fine_tank() -> eit.ElectrodeModel:
    return eit.ElectrodeModel(eit.tank(1.0, ELECTRODES, cells=44), contact_impedance=0.02)


def _measured(truth: object, driven: bool, seed: int) -> eit.Recording:
    model = _fine_tank().using(eit.Protocol.named(16, driven=driven))
    return eit.simulate(model, truth, noise=1e-3, seed=seed, refinements=0)


def _tank() -> eit.ElectrodeModel:
    return eit.ElectrodeModel(eit.tank(1.0, ELECTRODES, cells=16))


def continuum(truth: object, **options: object) -> Run:
    model = eit.ContinuumModel(eit.square(20), eit.plane_waves())
    data = eit.simulate(model, truth, noise=1e-3, seed=0)
    return partial(eit.reconstruct, model, data, **options)


def tank(truth: object, water: object = None, driven: bool = False, **options: object) -> Run:
    data = _measured(truth, driven, 0)
    reference = None if water is None else _measured(water, driven, 1)
    return partial(eit.reconstruct, _tank(), data, reference=reference, **options)


def _orbit(water: complex) -> eit.Recording:
    """The water alone, and then with a rod at three places."""
    rods = [
        Ball((0.5, 0), 0.15, 0.2),
        Ball((0, 0.5), 0.15, 1.5 * water),
        Ball((-0.3, -0.3), 0.2, 2),
    ]
    bodies = [water, *(Phantom(water, [rod]) for rod in rods)]
    frames = [_measured(body, False, seed) for seed, body in enumerate(bodies)]
    return replace(frames[0], voltage=np.vstack([frame.voltage for frame in frames]))


def series(water: complex = 1.0, **options: object) -> Run:
    return partial(eit.reconstruct, _tank(), _orbit(water), reference=0, **options)


def imager() -> Run:
    voltage = _orbit(1.0).voltage
    model = _tank()
    return lambda: eit.Imager(model, voltage[0])(voltage[1:])


def simulated_case(name: str, cells: int, referenced: bool, **options: object) -> Run:
    case = eit.Case(name)
    finer = eit.Case(name)
    case.tables["body"]["cells"] = cells
    finer.tables["body"]["cells"] = 3 * cells // 2
    measure = partial(eit.simulate, finer.model(), noise=1e-3, refinements=0)
    data = measure(case.truth, seed=0)
    reference = measure(case.background, seed=1) if referenced else None
    del case.tables["electrodes"]["contact_impedance"]
    return partial(eit.reconstruct, case.model(data), data, reference=reference, **options)


def _file(name: str) -> str:
    return f"{os.environ['EIT_DOLFINX_DATA']}/{name}"


def recorded(name: str, file: str, water: str | None = None, **options: object) -> Run:
    case = eit.Case(name)
    data = case.read(_file(file))
    reference = None if water is None else case.read(_file(water))
    return partial(eit.reconstruct, case.model(data), data, reference=reference, **options)


def kit4(name: str, referenced: bool, **options: object) -> Run:
    water = "kit4/datamat_1_0.mat" if referenced else None
    return recorded("kit4", f"kit4/datamat_{name}.mat", water, **options)


def pail() -> Run:
    form = eit.DataFormat(electrodes=16, drive="adjacent", magnitudes=True)
    electrodes = eit.Electrodes(count=16, width=0.01, first_angle=0)
    model = eit.ElectrodeModel(eit.cylinder(0.15, 0.26, electrodes, cells=7), degree=1)
    data = eit.read_data(_file("pail/avgdata_ph1t1.mat:vvAvg2"), form)
    water = eit.read_data(_file("pail/avgdata_ph1t1.mat:vvRef"), form)
    return partial(eit.reconstruct, model, data, reference=water, segment=True)


BLOBS = eit.phantoms.two_blobs
SIMULATED: dict[str, Job] = {
    "published": partial(continuum, BLOBS, background=1.0, method="newton-cg"),
    "published-unknown-background": partial(continuum, BLOBS, method="newton-cg"),
    "continuum-h1": partial(continuum, BLOBS, uncertainty=True),
    "continuum-tv": partial(continuum, eit.phantoms.four_squares, background=1.0, penalty="tv"),
    "continuum-bounds": partial(continuum, BLOBS, background=1.0, bounds=(0.9, 1.5)),
    "continuum-objects": partial(
        continuum, Phantom(1.0, [Ball((0.4, -0.4), 0.35, 2.0)]), background=1.0, segment=True
    ),
    "continuum-complex": partial(continuum, DISCS, complex=True),
    "tank-absolute": partial(tank, OBJECTS, driven=True, uncertainty=True),
    "tank-difference": partial(tank, OBJECTS, 1.0, driven=True),
    "tank-newton-cg": partial(tank, OBJECTS, method="newton-cg"),
    "tank-objects": partial(tank, OBJECTS, 1.0, segment=True, uncertainty=True),
    "tank-core": partial(tank, CORE),
    "tank-complex": partial(tank, DISCS, complex=True),
    "tank-complex-difference": partial(tank, DISCS, LOSSY, background=LOSSY, complex=True),
    "tank-complex-newton-cg": partial(tank, DISCS, complex=True, method="newton-cg"),
    "series": series,
    "series-noise-figure": partial(series, noise_figure=0.5),
    "series-complex": partial(series, LOSSY, complex=True),
    "imager": imager,
    "cylinder": partial(simulated_case, "cylinder", 7, True),
    "box": partial(simulated_case, "box", 6, False, segment=True),
}
MONTREAL = "chest/montreal_data_1995.mat"
RECORDED: dict[str, Job] = {
    "kit4-4_4": partial(kit4, "4_4", False, segment=True),
    "kit4-4_1": partial(kit4, "4_1", True, segment=True),
    "kit4-6_3": partial(kit4, "6_3", True, segment=True),
    "ktc2023": partial(recorded, "ktc2023", "ktc2023/data1.mat", "ktc2023/ref.mat", segment=True),
    "act3": partial(recorded, "act3", "act3/ACT2000r.txt"),
    "neonate": partial(recorded, "belt16", "chest/neonate_2006.mat"),
    "rod": partial(recorded, "belt16", f"{MONTREAL}:zc_demo3", f"{MONTREAL}:zc_h_demo3"),
    "pail": pail,
}


def _arrays(found: "eit.Result | np.ndarray") -> dict[str, np.ndarray]:
    if isinstance(found, np.ndarray):
        return {"change": found}
    pixels = found.pixels()
    # Departures from the background, since a difference would be lost in the whole conductivity.
    calibration = found.summary["calibration"]
    arrays = {"change": pixels.get("change", pixels["conductivity"] - calibration["background"])}
    if "susceptivity" in pixels:
        arrays["susceptivity"] = pixels["susceptivity"] - calibration["background_susceptivity"]
    return arrays | {name: pixels[name] for name in ("std", "labels") if name in pixels}


def record(folder: Path, names: list[str]) -> None:
    """Run the jobs, and keep each one's images, summary and processor time."""
    jobs = SIMULATED | (RECORDED if "EIT_DOLFINX_DATA" in os.environ else {})
    folder.mkdir(parents=True, exist_ok=True)
    for name in names or jobs:
        run = jobs[name]()
        if isinstance(run, partial):
            run = partial(run, pixels=64)
        started = time.process_time()
        found = run()
        seconds = time.process_time() - started
        summary = {} if isinstance(found, np.ndarray) else found.summary
        np.savez(folder / f"{name}.npz", **_arrays(found))
        (folder / f"{name}.json").write_text(json.dumps({**summary, "seconds": seconds}))
        print(f"{name}: {seconds:.1f} s", flush=True)


def _difference(before: np.ndarray, after: np.ndarray) -> float:
    """‖after − before‖ ÷ ‖before‖ within the body."""
    gap = np.nansum((1.0 * after - before) ** 2)
    return float(np.sqrt(gap / (np.nansum(np.square(1.0 * before)) + 1e-300)))


def _verdict(summary: dict) -> tuple:
    codes = sorted(warning["code"] for warning in summary.get("warnings", []))
    shapes = [(one["kind"], one["shape"]) for one in summary.get("objects", [])]
    return summary.get("stop_reason"), codes, shapes


def compare(before: Path, after: Path) -> bool:
    """Print how the jobs in both folders differ. True if all give the same."""
    same = True
    for file in sorted(after.glob("*.npz")):
        old = np.load(before / file.name)
        new = np.load(file)
        gaps = {name: _difference(old[name], new[name]) for name in old}
        then = json.loads((before / f"{file.stem}.json").read_text())
        now = json.loads((after / f"{file.stem}.json").read_text())
        agrees = max(gaps.values()) < SAME and _verdict(then) == _verdict(now)
        same &= agrees
        listed = ", ".join(f"{name} {gap:.0e}" for name, gap in gaps.items())
        pace = now["seconds"] / then["seconds"]
        print(f"{file.stem:30} {'same' if agrees else 'DIFFERS':8} time × {pace:.2f}  {listed}")
    return same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    recording = commands.add_parser("record")
    recording.add_argument("folder", type=Path)
    recording.add_argument("names", nargs="*", help="of the jobs; all by default")
    comparing = commands.add_parser("compare")
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    options = parser.parse_args()
    logging.disable()
    if options.command == "record":
        record(options.folder, options.names)
    elif not compare(options.before, options.after):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
