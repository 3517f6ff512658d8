"""Colour scales whose lightness rises steadily, so that they survive colour blindness and print,
with round ticks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # scales are also chosen where nothing is drawn, and Matplotlib is slow to load
    from matplotlib.colors import Colormap, Normalize

# From less than the background, through it, to more.
SIGNED = ("#081a4d", "#1f5fa8", "#8d9aa5", "#f2b134", "#fff6bf")
_SHADES = 255  # odd, so that rounding cannot mottle a value in the very middle
# In log σ; on a narrower scale the ripples of plain water would look like objects.
_LEAST_SWING = 0.4
_MOST_SWING = np.log(100)  # beyond it, data hardly tell one contrast from another


def round_ticks(low: float, high: float, most: int = 6, *, logarithmic: bool = False) -> np.ndarray:
    """Round numbers within a range."""
    from matplotlib.ticker import MaxNLocator

    if logarithmic and high > 4 * low:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for ticks in (
            np.outer(decades, [1, 2, 5]).ravel(),
            np.outer(decades, [1, 3]).ravel(),
            decades,
            decades[::2],
            decades[::4],
        ):
            if len(inside := ticks[(ticks >= low * 0.999) & (ticks <= high * 1.001)]) <= most + 1:
                break
        return inside
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    margin = 1e-6 * (high - low)
    return np.where(np.abs(ticks) < margin, 0, ticks)[
        (ticks >= low - margin) & (ticks <= high + margin)
    ]


def number(value: float) -> str:
    """As it stands at a tick."""
    return f"{value:.6g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "\u2212")


@dataclass(frozen=True)
class Scale:
    """From values to colours. `neutral` is the value that stands for no object.

    It has the middle colour of any `palette`. Without one, the colours are viridis.
    """

    label: str
    low: float
    high: float
    neutral: float
    palette: tuple[str, ...] = ()
    logarithmic: bool = False

    @classmethod
    def about_background(cls, label: str, values: np.ndarray, background: float) -> "Scale":
        """Logarithmic, with the background in the middle colour."""
        down = np.log(background / np.nanmin(values))
        up = np.log(np.nanmax(values) / background)
        down, up = (
            float(np.clip(max(one, other / 3), _LEAST_SWING, _MOST_SWING))
            for one, other in ((down, up), (up, down))
        )
        low, high = background * np.exp([-down, up])
        return cls(label, low, high, background, SIGNED, logarithmic=True)

    @classmethod
    def about_zero(cls, label: str, reach: float) -> "Scale":
        return cls(label, -(reach or 1.0), reach or 1.0, 0.0, SIGNED)

    @classmethod
    def of_air(cls, label: str, reach: float) -> "Scale":
        """Of impedance, in which air has the colour of what is resistive."""
        return cls(label, -(reach or 1.0), reach or 1.0, 0.0, SIGNED[::-1])

    @classmethod
    def spanning(cls, label: str, values: np.ndarray, neutral: float) -> "Scale":
        low = float(np.nanmin(values))
        return cls(label, low, max(float(np.nanmax(values)), 1.1 * low, 1e-300), neutral)

    @cached_property
    def colours(self) -> "Colormap":
        from matplotlib import colormaps
        from matplotlib.colors import LinearSegmentedColormap, ListedColormap

        if not self.palette:
            return colormaps["viridis"]
        even = LinearSegmentedColormap.from_list("even", self.palette)
        middle = float(self.norm(self.neutral))
        return ListedColormap(
            even(np.interp(np.linspace(0, 1, _SHADES), [0, middle, 1], [0, 0.5, 1]))
        )

    @property
    def norm(self) -> "Normalize":
        from matplotlib.colors import LogNorm, Normalize

        return (LogNorm if self.logarithmic else Normalize)(self.low, self.high)

    @property
    def ticks(self) -> np.ndarray:
        return round_ticks(self.low, self.high, logarithmic=self.logarithmic)

    def departure(self, values: np.ndarray) -> np.ndarray:
        """From `neutral`, within the scale; zero outside the body."""
        values = np.nan_to_num(values, nan=self.neutral).clip(self.low, self.high)
        return np.log(values / self.neutral) if self.logarithmic else values - self.neutral

    def rgba(self, values: np.ndarray) -> np.ndarray:
        """Bytes, clear where a value is NaN."""
        return self.colours(self.norm(np.ma.masked_invalid(values)), bytes=True)
