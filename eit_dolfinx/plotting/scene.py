"""What the picture of a result shows, whichever library draws it."""

import json
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

OUTLINES = {1: "#08306b", 2: "#67000d"}


def read_frames(file: Path, name: str) -> Iterator[np.ndarray]:
    """The frames of a series in image.npz, one at a time."""
    with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as stream:
        np.lib.format.read_magic(stream)
        shape, _, kind = np.lib.format.read_array_header_1_0(stream)
        for _ in range(shape[0]):
            yield np.frombuffer(stream.read(int(np.prod(shape[1:])) * kind.itemsize), kind).reshape(shape[1:])


class Scene:
    """The panels of a result's picture, and their common colour scale.

    Attributes:
        field: The name of what is shown: "conductivity", or for a series "change".
        panels: Pixels by title; the reconstruction is last.
        limits, colours, logarithmic, label: The colour scale.
        neutral: The value that stands for no object.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        series = "frames" in summary
        self.field, self.panels = "change" if series else "conductivity", {}
        title = (
            "Reconstruction"
            if summary["converged"]
            else f"Reconstruction ({'POOR FIT' if summary['stop_reason'] == 'poor_fit' else 'NOT CONVERGED'})"
        )
        with np.load(folder / "image.npz") as image:
            self.axes = [image[name] for name in "xyz" if name in image]
            if series:
                frames = enumerate(read_frames(folder / "image.npz", "change"), 1)
                self.panels[f"Frame {summary['strongest_frame']}"] = next(
                    frame for number, frame in frames if number == summary["strongest_frame"]
                )
            else:
                self.panels |= {"Truth": image["truth"]} if "truth" in image else {}
                self.panels[title] = image["conductivity"]
        self.electrodes = np.array(summary.get("electrodes", np.zeros((0, len(self.axes)))))
        unit = "background = 1" if summary["calibration"].get("nominal_scale") else "S/m"
        self.label = f"{'Change of conductivity' if series else 'Conductivity'} ({unit})"
        self.neutral = 0.0 if series else summary["calibration"]["background"]
        self.logarithmic = not series and len(self.electrodes) > 0
        self._choose_scale(np.array(list(self.panels.values())), series)

    def _choose_scale(self, values: np.ndarray, series: bool) -> None:
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if series:
            reach = max(-low, high, 1e-12)
            self.limits, self.colours = (-reach, reach), colormaps["RdBu_r"]
        elif self.logarithmic:
            self.neutral *= 1 + self.summary["calibration"]["background_drift"]
            # The background is white. The scale never shrinks so far that the ripples of plain water look like objects.
            down, up = np.log(self.neutral / low), np.log(high / self.neutral)
            down, up = max(down, up / 3, 0.4), max(up, down / 3, 0.4)
            self.limits = self.neutral * np.exp(-down), self.neutral * np.exp(up)
            shades = np.interp(np.linspace(-down, up, 256), [-down, 0, up], [0.03, 0.5, 0.97])
            self.colours = ListedColormap(colormaps["RdBu_r"](shades))
        else:
            self.limits, self.colours = (low, max(high, 1.1 * low)), colormaps["viridis"]

    @property
    def label_places(self) -> np.ndarray:
        """Where the electrodes' numbers go, just outside the body."""
        middle = np.array([axis.mean() for axis in self.axes])
        outward = (self.electrodes - middle) * [1, 1, 0][: len(self.axes)]
        size = max(np.ptp(axis) for axis in self.axes)
        return self.electrodes + 0.05 * size * outward / (np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300)
