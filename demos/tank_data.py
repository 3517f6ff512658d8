"""An image of a public recording. docs/public-data.md says where to get it and whom to credit."""

import argparse
import os
from pathlib import Path

import eit_dolfinx as eit

# The case, the data and the reference.
RECORDINGS = {
    "kit4": ("kit4", "kit4/datamat_4_4.mat", None),
    "ktc2023": ("ktc2023", "ktc2023/data1.mat", "ktc2023/ref.mat"),
    "act3": ("act3", "act3/ACT2000r.txt", None),
    "neonate": ("belt16", "chest/neonate_2006.mat", None),
    "rod": (
        "belt16",
        "chest/montreal_data_1995.mat:zc_demo3",
        "chest/montreal_data_1995.mat:zc_h_demo3",
    ),
}


def tank_data(script: eit.Script) -> None:
    if script.options.data is None:
        raise eit.InputError(
            "Name the folder of the recordings with --data or EIT_DOLFINX_DATA; "
            "see docs/public-data.md."
        )
    name, file, reference = RECORDINGS[script.options.recording]
    case = eit.Case(name, comm=script.comm)
    folder = Path(script.options.data)
    if script.options.cells is not None:
        case.tables["body"]["cells"] = script.options.cells
    data = case.read(folder / file)
    model = case.model(data)
    empty = case.read(folder / reference) if reference else None
    with script.reconstruction(model) as settings:
        result = eit.reconstruct(model, data, reference=empty, **settings)
    script.save(result)


def flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", nargs="?", choices=RECORDINGS, default="kit4")
    parser.add_argument(
        "--data",
        metavar="DIR",
        default=os.environ.get("EIT_DOLFINX_DATA"),
        help="holds kit4/, act3/, …",
    )


if __name__ == "__main__":
    eit.Script.run(tank_data, cells=None, method="hybrid", more_flags=flags, noise=None)
