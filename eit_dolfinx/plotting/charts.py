"""The small charts of a page, as numbers for the SVG of templates/charts.html.

Matplotlib takes over ten times as long to draw them, by `benchmarks/libraries.py`, and its SVG
cannot be styled by the page.
"""

import base64
import io
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.plotting.colours import Scale, number, round_ticks

# Of the plot within a chart that is 400 × 270 units.
LEFT = 62
RIGHT = 388
TOP = 10
BOTTOM = 228
_MOST_POINTS = 3000


def data_url(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def pixels_url(rgba: np.ndarray) -> str:
    from PIL import Image

    stream = io.BytesIO()
    Image.fromarray(rgba).save(stream, "PNG")
    return data_url(stream.getvalue())


class Axis:
    """From values to places between `start` and `end`: evenly, by logarithm, or by asinh about a
    `linear_below`.
    """

    def __init__(
        self,
        label: str,
        values: ArrayLike,
        start: float,
        end: float,
        *,
        logarithmic: bool = False,
        linear_below: float = 0.0,
        margin: float = 0.04,
    ) -> None:
        self.label = label
        self._ends = (start, end)
        self._logarithmic = logarithmic
        self._linear_below = linear_below
        known = np.ravel(values)[np.isfinite(self._warped(np.ravel(values)))]
        low, high = (float(known.min()), float(known.max())) if len(known) else (1.0, 1.0)
        if high - low <= 1e-6 * abs(high):
            low, high = (
                (low / 1.5, high * 1.5)
                if logarithmic
                else (low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10)
            )
        self._span = self._warped(np.array([low, high])) @ np.array(
            [[1 + margin, -margin], [-margin, 1 + margin]]
        )
        ticks = round_ticks(low, high, 5, logarithmic=logarithmic)
        if linear_below and max(high, -low) > 10 * linear_below:
            sizes = round_ticks(
                3 * linear_below, max(high, -low, 13 * linear_below), 2, logarithmic=True
            )
            ticks = np.array([tick for tick in (*-sizes, 0, *sizes) if low <= tick <= high])
            # Near zero the scale is linear, and their numbers would run into each other.
            ticks = ticks[(ticks == 0) | (np.abs(self(ticks) - self(0.0)) > 40)]
            ticks = ticks[np.abs(np.diff(self(ticks), prepend=np.inf)) > 40]
        if np.issubdtype(np.asarray(values).dtype, np.integer):
            ticks = ticks[ticks % 1 == 0]
        self.ticks = [(place, number(tick)) for place, tick in zip(self(ticks), ticks, strict=True)]

    def _warped(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return (
                np.log(values)
                if self._logarithmic
                else np.arcsinh(values / self._linear_below)
                if self._linear_below
                else values * 1.0
            )

    def __call__(self, values: ArrayLike) -> np.ndarray:
        share = (self._warped(np.asarray(values)) - self._span[0]) / np.ptp(self._span)
        return np.round(self._ends[0] + share * (self._ends[1] - self._ends[0]), 1)


@dataclass
class Chart:
    """Axes, with SVG paths by the name of their style, and perhaps a picture beneath them and its
    colour bar.
    """

    title: str
    x: Axis
    y: Axis
    caption: str = ""
    paths: list[tuple[str, str]] = field(default_factory=list)
    picture: str = ""
    legend: "Legend | None" = None
    width: int = 400

    def line(self, x: ArrayLike, y: ArrayLike, style: str = "line") -> "Chart":
        """Broken at gaps. Of a long curve, each stretch keeps its extremes."""
        across = self.x(x)
        up = self.y(y)
        if (step := 2 * len(up) // _MOST_POINTS) > 1:
            stretches = np.nan_to_num(up[: len(up) // step * step], nan=np.nanmean(up)).reshape(
                -1, step
            )
            kept = np.sort(
                np.c_[stretches.argmin(axis=1), stretches.argmax(axis=1)]
                + step * np.arange(len(stretches))[:, None],
                axis=None,
            )
            across = across[kept]
            up = up[kept]
        known = np.isfinite(across + up)
        moves = np.where(np.r_[False, known[:-1]], "L", "M")
        self.paths.append(
            (
                style,
                "".join(
                    f"{m}{a:g} {b:g}"
                    for m, a, b in zip(moves[known], across[known], up[known], strict=True)
                ),
            )
        )
        return self

    def dots(self, x: ArrayLike, y: ArrayLike, style: str = "dots") -> "Chart":
        places = np.unique(np.c_[self.x(x), self.y(y)], axis=0)
        places = places[np.isfinite(places).all(axis=1)][:: 1 + len(places) // (2 * _MOST_POINTS)]
        self.paths.append((style, "".join(f"M{a:g} {b:g}h0" for a, b in places)))
        return self

    def spans(self, ends: ArrayLike, style: str = "span") -> "Chart":
        """Shaded stretches of x."""
        self.paths.append(
            (
                style,
                "".join(
                    f"M{a:g} {TOP}H{max(b, a + 1):g}V{BOTTOM}H{a:g}z"
                    for a, b in self.x(np.reshape(ends, (-1, 2)))
                ),
            )
        )
        return self


class Legend:
    """A level colour bar."""

    def __init__(self, scale: Scale) -> None:
        self.picture = pixels_url(scale.colours(np.linspace(0, 1, 256)[None], bytes=True))
        self.axis = Axis(scale.label, [scale.low, scale.high], LEFT, RIGHT, margin=0)


def chart(
    title: str,
    x: tuple[str, ArrayLike],
    y: tuple[str, ArrayLike],
    caption: str = "",
    *,
    logarithmic: bool = False,
    linear_below: float = 0.0,
    width: int = 400,
) -> Chart:
    """Empty axes that hold the values `x` and `y`, each with its label."""
    across = Axis(*x, LEFT, RIGHT + width - 400, linear_below=linear_below)
    up = Axis(*y, BOTTOM, TOP, logarithmic=logarithmic, linear_below=linear_below)
    return Chart(title, across, up, caption, width=width)


def heat_map(
    title: str,
    labels: tuple[str, str],
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    scale: Scale,
    caption: str,
) -> Chart:
    """Values at their rows and columns, which are numbered from 1 in the chart."""
    grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    grid[rows, columns] = values
    x = Axis(labels[0], [0.5, grid.shape[1] + 0.5], LEFT, RIGHT, margin=0)
    y = Axis(labels[1], [0.5, len(grid) + 0.5], TOP, BOTTOM, margin=0)
    for axis in (x, y):
        axis.ticks = [tick for tick in axis.ticks if "." not in tick[1]]
    return Chart(title, x, y, caption, picture=pixels_url(scale.rgba(grid)), legend=Legend(scale))
