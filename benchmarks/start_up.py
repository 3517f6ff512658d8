"""What a small command takes beside its reconstruction: loading, meshing, saving and drawing."""

import json
import tempfile
from pathlib import Path

from processes import COMMAND, timed


def measure() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.csv")
        out = Path(folder, "out")
        loads = []
        others = []
        conversions = []
        timed(*COMMAND, "simulate", "tank", "--noise", 1e-3, "-o", data)
        for _ in range(6):
            loads.append(timed("-c", "from mpi4py import MPI; import dolfinx")[0])
            conversions.append(timed(*COMMAND, "convert", data, "-o", "data.npz")[0])
            whole = timed(*COMMAND, "reconstruct", "tank", data, "-o", out)[0]
            others.append(whole - json.loads((out / "summary.json").read_text())["seconds"])
    load = min(loads)
    other = min(others)
    figures = f"{other:.2f} s against {load:.2f} s: {other / load:.1f}×"
    return [
        ("a command beside its reconstruction, against loading DOLFINx", figures),
        ("`convert` of one frame", f"{min(conversions):.2f} s"),
    ]
