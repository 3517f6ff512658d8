"""The bytes of a result's pictures and of its report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from eit_dolfinx.findings import Finding
from eit_dolfinx.plotting import figures, panels, report
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.scene import Scene


def drawn(
    scene: Scene, layers: figures.Layers, failures: Sequence[Finding] = ()
) -> dict[str, bytes]:
    """By their names. The report tells of any `failures` of pyvista."""
    figure = figures.result_figure(scene, layers)
    picture = panels.png(figure, Renderer="pyvista" if layers else "matplotlib")
    files = {
        "conductivity.png": picture,
        "report.html": report.result_page(scene, picture, failures).encode(),
    }
    if scene.film is not None:
        files["mean_change.png"] = panels.png(figures.mean_change_figure(scene))
        files["animation.gif"] = figures.animation(scene)
    return files


def rehearse() -> None:
    """Load what the first picture and the first page would have to wait for."""
    import shapely  # noqa: F401

    figure = Figure((1, 1))
    panels.colour_bar(figure.add_subplot(), Scale.about_background("σ", np.ones(1), 1.0))
    panels.png(figure)
    report.compile_templates()
