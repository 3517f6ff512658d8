"""Draw the manual's pictures into docs/images, by running its tutorials and the demos.

EIT_DOLFINX_DATA names the public recordings.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import eit_dolfinx as eit
from eit_dolfinx.plotting import figures, panels
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.results.gathering import gather_scene, surface_of
from eit_dolfinx.plotting.scene import Surface

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
from matplotlib.figure import Figure  # isort: skip
from PIL import Image  # isort: skip

ROOT = Path(__file__).absolute().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import pages  # noqa: E402

WIDTH = 1400  # pixels, twice that of the site's text
# For each tutorial or demo, the manual's name of each picture, and the file that it is drawn into.
TUTORIALS = {
    "tank": {"tank": "difference/conductivity"},
    "tree": {"tree": "oak/conductivity"},
    "lungs": {"lungs": "trial/lungs"},
    "python": {"huber": "huber/conductivity"},
}
PHANTOMS = ("one_blob", "two_blobs", "four_squares", "two_circles")
BODIES = ("tank_data", "cylinder_3d", "plated_box", "sensor_sheet", "own_unknowns")
DEMOS = {name: {name: "conductivity"} for name in (*PHANTOMS, *BODIES, "alpha_sweep")} | {
    "three_layer_head": {"head_current": "current", "head_sensitivity": "sensitivity"},
    "live_imaging": {"live_imaging": "frames"},
    "linear_baselines": {"linear_baselines": "baselines"},
    "paper": {f"paper_{name}": f"{name}_tau1" for name in PHANTOMS},
}

Panel = tuple[Surface, np.ndarray, Scale, list]


def keep(picture: str | io.BytesIO, name: str) -> None:
    """With a palette, which makes the file a third as large."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    image = image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=4)
    image.save(ROOT / f"docs/images/{name}.png", optimize=True)


def save(figure: Figure, name: str) -> None:
    keep(io.BytesIO(panels.png(figure)), name)


def recording(case: eit.Case, file: str) -> eit.Recording:
    return case.read(Path(os.environ["EIT_DOLFINX_DATA"], file))


def measured(name: str, file: str, reference: str | None = None, **options: bool) -> Panel:
    case = eit.Case(name)
    data = recording(case, file)
    result = eit.reconstruct(
        case.model(data), data, reference=reference and recording(case, reference), **options
    )
    scene = gather_scene(result._image, result.summary)
    return scene.surface, scene.panels["Reconstruction"], scene.scale, result.objects or []


def lungs() -> Panel:
    case = eit.Case("chest16")
    data = recording(case, "devices/goe/1007_d1.get")
    model = case.model(data)
    air = 100 * eit.lungs(model, data, pixels=128).images["tidal"]
    return (
        surface_of(case.body, model.centers, []),
        air,
        Scale.of_air("Impedance (%)", np.nanmax(air)),
        [],
    )


def strip() -> None:
    shown = {
        "KIT4, no reference": measured("kit4", "kit4/datamat_4_1.mat", segment=True),
        "KTC2023": measured("ktc2023", "ktc2023/data1.mat", "ktc2023/ref.mat", segment=True),
        "ACT3, agar heart and lungs": measured("act3", "act3/ACT2000r.txt"),
        "A child's breath": lungs(),
    }
    figure = Figure((15, 4.9))
    for place, (title, (surface, pixels, scale, objects)) in enumerate(shown.items()):
        axis = figure.add_axes((place / 4, 0.18, 0.25, 0.75))
        panels.plane_image(axis, surface, pixels, scale)
        panels.plane_body(axis, surface)
        panels.outlines(axis, objects)
        figure.text(place / 4 + 0.125, 0.94, title, ha="center", fontsize=13)
        panels.colour_bar(figure.add_axes((place / 4 + 0.03, 0.11, 0.19, 0.025)), scale, level=True)
    save(figure, "measured")


def both_methods() -> None:
    model = eit.ContinuumModel(eit.square(64), eit.plane_waves())
    truth = eit.phantoms.two_blobs
    shown = {}
    data = eit.simulate(model, truth, noise=1e-3, refinements=2)
    for title, method in (("Published method", "newton-cg"), ("Default", "hybrid")):
        result = eit.reconstruct(model, data, background=1.0, method=method)
        scene = gather_scene(result._image, result.summary, truth)
        shown |= {"Truth": scene.panels["Truth"]}
        shown[f"{title}, error {result.errors(truth)['relative_error']:.2f}"] = scene.panels[
            "Reconstruction"
        ]
    save(figures.result_figure(replace(scene, panels=shown), {}), "methods")


def draw(part: str) -> None:
    """Those of the README, a tutorial or a demo, from the current folder."""
    if part == "readme":
        strip()
        both_methods()
        return
    if part in TUTORIALS:
        pages.follow(part)
    else:
        print(pages.shell(f"python '{ROOT}/demos/{part}.py' -o .", timeout=None))
    for name, file in (TUTORIALS | DEMOS)[part].items():
        keep(f"{file}.png", name)


def main() -> None:
    parts = ["readme", *TUTORIALS, *DEMOS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    for part in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            draw(part)


if __name__ == "__main__":
    main()
