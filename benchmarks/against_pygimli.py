"""Surveys to and from pyGIMLi, and the image of a hollow trunk that pyGIMLi simulates.

pyGIMLi runs in a process of its own, of the Python that is named, or else of this one.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ELECTRODES = 24
WOOD = 100.0  # Ω·m
HOLLOW = 1000.0
HOLLOW_CENTRE = (0.06, 0.04)
HOLLOW_RADIUS = 0.08
NOISE = 0.003


def simulate() -> None:
    """Writes trunk.ohm, with every column that pyGIMLi knows."""
    import pygimli
    from pygimli import meshtools
    from pygimli.physics import ert

    angles = np.linspace(0, 2 * np.pi, 4 * ELECTRODES, endpoint=False)
    radii = 0.25 * (1 + 0.1 * np.cos(2 * angles) + 0.05 * np.sin(3 * angles))
    bark = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    section = meshtools.createPolygon(bark, isClosed=True, marker=1)
    section += meshtools.createCircle(HOLLOW_CENTRE, HOLLOW_RADIUS, marker=2, nSegments=32)
    for place in bark[::4]:
        section.createNode(0.98 * place)  # refines the mesh at an electrode
    mesh = meshtools.createMesh(section, quality=33, area=1e-4)
    for facet in mesh.boundaries():
        facet.setMarker(pygimli.core.MARKER_BOUND_HOMOGEN_NEUMANN if facet.outside() else 0)

    survey = ert.createData(elecs=bark[::4], schemeName="dd", closed=True)
    survey["k"] = np.ones(survey.size())
    resistivity = np.where(np.array(mesh.cellMarkers()) == 2, HOLLOW, WOOD)
    found = ert.simulate(mesh, scheme=survey, res=resistivity, sr=False, calcOnly=True)
    errors = np.random.default_rng(0).normal(1, NOISE, survey.size())
    survey["r"] = np.array(found["u"]) / np.array(found["i"]) * errors
    survey["err"] = np.full(survey.size(), NOISE)
    survey.save("trunk.ohm")


def load() -> None:
    """Saves what pyGIMLi reads in each survey."""
    from pygimli import DataContainerERT

    for file in Path().glob("*.ohm"):
        survey = DataContainerERT(str(file))
        ends = np.array([survey[name] for name in "abmn"])
        places = np.array(survey.sensors())
        np.savez(file.stem, ends=ends, places=places, r=survey["r"], err=survey["err"])


def main(python: str) -> None:
    import eit_dolfinx as eit

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*line: str) -> None:
            subprocess.run(line, cwd=folder, check=True, capture_output=True)

        ours = (sys.executable, "-m", "eit_dolfinx")
        run(python, str(Path(__file__).absolute()), "simulate")
        run(*ours, "case", "trunk.ohm", "-o", "trunk.toml")
        run(*ours, "reconstruct", "trunk.toml", "trunk.ohm", "-o", "out")
        run(*ours, "convert", "trunk.ohm", "-o", "ours.ohm")
        run(python, str(Path(__file__).absolute()), "load")
        theirs, again = (dict(np.load(folder / f"{one}.npz")) for one in ("trunk", "ours"))
        data = eit.read_data(folder / "trunk.ohm")
        image = dict(np.load(folder / "out/image.npz"))

    currents = data.protocol.currents
    channels = data.protocol.channels
    read = {
        "ends": np.argmax([currents, -currents, channels, -channels], axis=2),
        "places": data.origin.places,
        "r": data.voltage[0],
        "err": data.std[0] / np.abs(data.voltage[0]),
    }
    for title, found in (("We read theirs", read), ("They read ours", again)):
        gap = max(np.abs(found[key] - theirs[key]).max() for key in theirs)
        print(f"{title}: electrodes, places, resistances and errors differ by {gap:.1g} at most.")
    distance = np.hypot(image["x"] - HOLLOW_CENTRE[0], image["y"][:, None] - HOLLOW_CENTRE[1])
    wood = np.nanmedian(1 / image["conductivity"][distance > HOLLOW_RADIUS])
    hollow = np.median(1 / image["conductivity"][distance < HOLLOW_RADIUS])
    print(
        f"Medians: the wood has {wood:.1f} Ω·m of {WOOD:g}, the hollow {hollow:.0f} of {HOLLOW:g}."
    )


if __name__ == "__main__":
    argument = sys.argv[1] if sys.argv[1:] else sys.executable
    {"simulate": simulate, "load": load}.get(argument, lambda: main(argument))()
