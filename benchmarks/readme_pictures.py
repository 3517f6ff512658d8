"""Draw the pictures of the README and the tutorial into docs/images.

EIT_DOLFINX_DATA names the public recordings.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eit_dolfinx as eit
from eit_dolfinx.plotting import figures, panels
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Surface, gather_scene

DATA = Path(os.environ["EIT_DOLFINX_DATA"])
IMAGES = Path(__file__).parents[1] / "docs/images"


Panel = tuple[Surface, np.ndarray, Scale, list]


def save(figure: Figure, name: str) -> None:
    figure.savefig(IMAGES / name, dpi=100, pil_kwargs={"optimize": True})


def measured(name: str, file: str, reference: str | None = None, **options: bool) -> Panel:
    case = eit.Case(name)
    data = case.read(DATA / file)
    result = eit.reconstruct(
        case.model(data), data, reference=reference and case.read(DATA / reference), **options
    )
    scene = gather_scene(result._image, result.summary)
    return scene.surface, scene.panels["Reconstruction"], scene.scale, result.objects or []


def lungs() -> Panel:
    case = eit.Case("chest16")
    data = case.read(DATA / "devices/goe/1007_d1.get")
    model = case.model(data)
    air = 100 * eit.lungs(model, data, pixels=128).images["tidal"]
    return (
        Surface.of(case.body, model.centers, []),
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
    figure = Figure((15, 4.6))
    for place, (title, (surface, pixels, scale, objects)) in enumerate(shown.items()):
        axis = figure.add_axes((place / 4, 0.12, 0.25, 0.8))
        panels.plane_image(axis, surface, pixels, scale)
        panels.plane_body(axis, surface)
        panels.outlines(axis, objects)
        figure.text(place / 4 + 0.125, 0.94, title, ha="center", fontsize=13)
        panels.colour_bar(figure.add_axes((place / 4 + 0.03, 0.11, 0.19, 0.025)), scale, level=True)
    save(figure, "measured.png")


def two_blobs() -> None:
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
    save(figures.result_figure(replace(scene, panels=shown), {}), "two_blobs.png")


def tank() -> None:
    case = eit.Case("tank")
    data, water = (
        eit.simulate(case.model(), one, noise=1e-3, seed=seed)
        for seed, one in enumerate((case.truth, case.background))
    )
    save(
        eit.reconstruct(case.model(), data, reference=water, segment=True).plot(truth=case.truth),
        "tank.png",
    )


if __name__ == "__main__":
    strip()
    two_blobs()
    tank()
