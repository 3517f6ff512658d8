"""The eit-dolfinx command.

The solver stack is loaded only once the arguments are known to be good.
"""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from eit_dolfinx import __version__, cases, runtime
from eit_dolfinx.cli import options as flags
from eit_dolfinx.cli.launch import launch
from eit_dolfinx.cli.script import Script
from eit_dolfinx.errors import InputError, suggest

if TYPE_CHECKING:
    from mpi4py import MPI


def _electrodes(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a list of electrodes such as 7,12"
        ) from None


def _step(text: str) -> tuple[float | None, float, float]:
    start, _, pressures = text.rpartition(":")
    try:
        peep, drive = map(float, pressures.split("/"))
        return float(start) if start else None, peep, drive
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a step such as 20/15, or 120:20/15 from 120 s on"
        ) from None


def _parser() -> flags.Parser:
    parser = flags.Parser(
        prog="eit-dolfinx",
        description="Electrical impedance tomography. Every command also runs under mpirun.",
        epilog="Exit status: 0 done, 2 bad input, 1 a failed computation.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, case: str | None = "CASE") -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        if case is not None:
            sub.add_argument(
                "case", metavar=case, help=f"a TOML file, or one of: {', '.join(cases.names())}"
            )
        return sub

    data = (
        "a device's file or folder, a table, a survey, a .mat or .npz file, or bare frames; "
        "FILE:NAME picks a variable or sheet"
    )
    demo = command(
        "demo",
        "simulate a case and reconstruct it; the paper's cases by its method, newton-cg",
        "NAME",
    )
    flags.add_output(demo, "out")
    flags.add_simulation(demo, 0.001)
    flags.add_reconstruction(demo)
    simulate = command("simulate", "write the measurements of a case's conductivity")
    simulate.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="a .csv, .npz or .ohm file"
    )
    flags.add_simulation(simulate, 0.0)
    simulate.add_argument(
        "--background-only", action="store_true", help="leave the objects out, for a reference"
    )
    image = command("reconstruct", "make an image of measurements")
    image.add_argument("data", metavar="DATA", help=data)
    flags.add_output(image, None)
    image.add_argument(
        "--reference", metavar="DATA", help="a file; for a series also a frame's number, or mean"
    )
    image.add_argument(
        "--frame", type=int, metavar="N", help="image this frame of a series alone, counted from 1"
    )
    image.add_argument(
        "--noise", type=float, help="the relative noise; estimated from the data if left out"
    )
    image.add_argument(
        "--reference-frequency",
        type=float,
        metavar="HZ",
        help="image the difference from this frequency",
    )
    image.add_argument(
        "--unknowns", choices=("regions",), help="fit one value to each region of the mesh"
    )
    image.add_argument(
        "--nonlinear",
        action="store_true",
        help="image each frame of a series in full, for large changes",
    )
    image.add_argument(
        "--paired",
        action="store_true",
        help="set each frame against the same frame of the reference",
    )
    flags.add_reconstruction(image)
    lungs = command(
        "lungs",
        "find the breaths and the measures of ventilation in a belt's recording; for research",
    )
    lungs.add_argument(
        "data", metavar="DATA", nargs="+", help=f"{data}; or a maker's images. Several are joined"
    )
    flags.add_output(lungs, None)
    lungs.add_argument(
        "--peep",
        type=_step,
        nargs="+",
        action="extend",
        metavar="[START:]PEEP/DRIVE",
        help="the pressures of each step of a PEEP trial, from START seconds on; or else for each "
        "file, or for each level of one file",
    )
    for flag, name, which in (("--from", "start", "first"), ("--to", "end", "last")):
        lungs.add_argument(
            flag, dest=name, type=float, metavar="S", help=f"the {which} second to analyse"
        )
    lungs.add_argument(
        "--mirror",
        action="store_true",
        help="exchange right and left, for a belt worn the other way",
    )
    lungs.add_argument(
        "--regions", metavar="MASK", help="a picture or an array whose values are your own regions"
    )
    lungs.add_argument(
        "--each",
        action="store_true",
        help="analyse every file by itself, and list them in lungs.csv",
    )
    lungs.add_argument(
        "--export",
        metavar="FILE.bin",
        help="also write every frame's image, as eitprocessing loads it",
    )
    for sub, figure, pixels in ((image, None, None), (lungs, 0.5, 32)):
        sub.add_argument(
            "--exclude",
            type=_electrodes,
            action="extend",
            metavar="7,12",
            help="leave these electrodes out",
        )
        sub.add_argument(
            "--noise-figure",
            type=float,
            default=figure,
            metavar="NF",
            help="of a series; 0.5 is usual",
        )
        sub.add_argument(
            "--pixels",
            type=int,
            default=pixels,
            metavar="N",
            help=f"along each side of the images (default: {pixels or '256; 0 leaves them out'})",
        )
        sub.add_argument(
            "--rate", type=float, metavar="HZ", help="frames a second, in place of the file's"
        )
    for sub in (demo, simulate, image, lungs):
        sub.add_argument(
            "--cells", type=int, metavar="N", help="across the body, in place of the case's"
        )
    check = command("check", "summarise a case, and diagnose the data for it")
    check.add_argument("data", metavar="DATA", nargs="?", help=data)
    check.add_argument(
        "--plot",
        metavar="FILE.png",
        help="draw the numbered electrodes, and the data against a uniform body's",
    )
    check.add_argument(
        "--report", metavar="FILE.html", help="write the findings and maps of the data as one page"
    )
    for sub in (image, check, lungs):
        sub.add_argument(
            "--frequency",
            type=float,
            metavar="HZ",
            help="which one, of a recording that has several",
        )
    convert = command(
        "convert", "write any file of measurements as our table, .npz or a survey", None
    )
    convert.add_argument("data", metavar="DATA", help=data)
    convert.add_argument("--case", metavar="CASE", help="what explains bare numbers")
    convert.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="a .csv, .npz or .ohm file"
    )
    for sub in (demo, image):
        sub.add_argument(
            "--complex", action="store_true", help="image the susceptivity too, from complex data"
        )
    convert.add_argument(
        "--complex", action="store_true", help="keep both parts of a device's complex voltages too"
    )
    case = command(
        "case", "print a built-in case to start your own from, or one for a survey", None
    )
    case.add_argument(
        "name", metavar="NAME", nargs="?", help="or a survey's file; left out, the cases are listed"
    )
    case.add_argument("-o", "--output", metavar="FILE", help="write it to a new file")
    command("show", "open a result folder in a window", None).add_argument("folder", metavar="DIR")
    return parser


def _case_text(name: str, folder: Path) -> str:
    """That of a built-in case, or else of one for a survey, to be kept in this `folder`."""
    if name in cases.names():
        return cases.path(name).read_text(encoding="utf-8")
    if not Path(name).exists() and not Path(name).suffix:
        raise InputError(f"There is no built-in case '{name}'. {suggest(name, cases.names())}")
    from eit_dolfinx.io.cases.surveys import case_text

    return case_text(name, folder)


def _case_list() -> str:
    """Each built-in case's name, and the comment at its top."""
    titles = {name: _case_text(name, Path()).splitlines()[0] for name in cases.names()}
    return "".join(f"{name:14}{title.lstrip('# ')}\n" for name, title in titles.items())


def _print_case(parser: flags.Parser, options: argparse.Namespace) -> None:
    # Every rank makes the text, since reading a survey starts MPI, which waits for them all.
    folder = Path(options.output or "").parent
    try:
        text = _case_list() if options.name is None else _case_text(options.name, folder)
    except InputError as error:
        if not parser.silent():
            parser.exit(2, f"error: {error}\n")
    if parser.silent():
        return
    if options.output is None or options.name is None:
        print(text, end="")
        return
    try:
        with Path(options.output).open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        parser.exit(
            2,
            f"error: {options.output} cannot be written: {error.strerror}. Choose another name.\n",
        )


def _expected_cells(options: argparse.Namespace, comm: "MPI.Comm") -> float | None:
    """Roughly how many cells the mesh will have, where the case tells without meshing."""
    from eit_dolfinx.geometry.resolution import expected_cells
    from eit_dolfinx.io.cases import keys
    from eit_dolfinx.parallel import on_root

    if options.command in ("show", "convert"):
        return 1
    if getattr(options, "each", False):  # the ranks share the files, and not the mesh
        return None
    _, tables = on_root(comm, lambda: keys.read(options.case))
    kind = keys.mesh_kind(tables)
    across = getattr(options, "cells", None) or tables["body"].get("cells")
    return (
        None
        if kind == "mesh"
        else expected_cells(kind, across, tables.get("electrodes", {}).get("count", 0))
    )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command == "case":
        _print_case(parser, options)
        return 0

    def work(comm: "MPI.Comm") -> None:
        from eit_dolfinx.cache.results import keeping
        from eit_dolfinx.parallel import together

        command = runtime.load(f"eit_dolfinx.cli.commands.{options.command}")
        with ExitStack() as cache:
            together(comm, lambda: cache.enter_context(keeping()))
            command.run(Script(options, comm))

    solves = options.command != "convert" or options.case is not None
    draws = options.command in ("reconstruct", "demo")
    return launch(work, lambda comm: _expected_cells(options, comm), solves=solves, draws=draws)
