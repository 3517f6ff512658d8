"""What libraries would lose, where the package has a reader or a drawer of its own."""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import eit_dolfinx as eit
from eit_dolfinx.io.arrays import read_variables
from eit_dolfinx.plotting.charts import chart

import h5py  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import numpy as np  # isort: skip

CHARTS = 8  # about as many as a report has
POINTS = 1000


def xdmf(folder: Path) -> str:
    """A tank and its electrodes, as DOLFINx writes them."""
    import meshio
    from dolfinx.io import XDMFFile

    body = eit.tank(1.0, eit.Electrodes(count=8, width=0.2), cells=6)
    with XDMFFile(body.mesh.comm, folder / "tank.xdmf", "w") as file:
        file.write_mesh(body.mesh)
        file.write_meshtags(body.electrodes, body.mesh.geometry)
    ours = len(np.unique(eit.read_mesh(folder / "tank.xdmf", electrodes=True).electrodes.values))
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            theirs = str(meshio.xdmf.read(folder / "tank.xdmf").cells)
    except meshio.ReadError as error:
        theirs = f"refuses it ({error})"
    return f"XDMF with tagged facets: ours finds {ours} of 8 electrodes; meshio {theirs}"


def matlab(folder: Path) -> str:
    """A converter's I and Q, saved with -v7.3."""
    import pymatreader

    file = folder / "iq.mat"
    with h5py.File(file, "w", userblock_size=512) as root:
        root["iq"] = np.array([[(3, 4), (5, -6)]], dtype=[("real", "<i4"), ("imag", "<i4")])
        root["iq"].attrs["MATLAB_class"] = np.bytes_("int32")
    with open(file, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    ours = read_variables(file)["iq"]
    theirs = pymatreader.read_mat(file)["iq"]
    return f"MAT 7.3 with the integers 3 + 4i and 5 − 6i: ours reads {ours}; pymatreader {theirs}"


def charts() -> str:
    """Without the time that Matplotlib takes to load, or to draw for the first time."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    x = np.arange(POINTS)
    y = np.sin(x / 20)

    def ours() -> None:
        chart("title", ("x", x), ("y", y)).line(x, y).dots(x, y)

    def theirs() -> None:
        figure = Figure(figsize=(4, 2.7))
        axes = figure.add_subplot(title="title", xlabel="x", ylabel="y")
        axes.plot(x, y, ".-")
        with rc_context({"svg.fonttype": "none"}):
            figure.savefig(io.StringIO(), format="svg")

    seconds = []
    for draw in (ours, theirs):
        draw()
        started = time.process_time()
        for _ in range(CHARTS):
            draw()
        seconds.append(time.process_time() - started)
    return (
        f"{CHARTS} SVG charts: ours take {seconds[0]:.2f} s, and Matplotlib's {seconds[1]:.2f} s, "
        f"{seconds[1] / seconds[0]:.0f} times as long"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(xdmf(Path(name)), matlab(Path(name)), charts(), sep="\n")
