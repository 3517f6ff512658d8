"""How many random small faults the tests of each part of the package catch.

    python benchmarks/mutants.py --count 100 --seed 1

A mutant has one operator, comparison, number or truth value changed, in the body of a function.
The named constants at the top of a module are left alone, since they have no one right value. Each
mutant runs in a copy of the checkout, against the tests in `tests/PART/` alone.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PARTS = ("analysis", "inverse", "instrument", "imaging")
PATIENCE = 600  # s; a mutant that takes longer has been caught in an endless loop

OPPOSITES = [
    (ast.Add, ast.Sub),
    (ast.Mult, ast.Div),
    (ast.BitAnd, ast.BitOr),
    (ast.And, ast.Or),
    (ast.Lt, ast.GtE),
    (ast.Gt, ast.LtE),
    (ast.Eq, ast.NotEq),
    (ast.Is, ast.IsNot),
    (ast.In, ast.NotIn),
]
SWAPS = dict(OPPOSITES) | {second: first for first, second in OPPOSITES}
EXTREMES = {"min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum"}


@dataclass(frozen=True)
class Mutant:
    """The `place` of a piece of a `file`, as `ast` gives it, and the text to put there."""

    file: Path
    place: tuple[int, int, int, int]
    text: str

    @property
    def part(self) -> str:
        return self.file.parts[1]

    def source(self) -> tuple[str, bytes]:
        """The piece as it is, and the whole file with the change."""
        whole = (ROOT / self.file).read_bytes()
        starts = [0]
        for line in whole.splitlines(keepends=True):
            starts.append(starts[-1] + len(line))
        first = starts[self.place[0] - 1] + self.place[1]
        last = starts[self.place[2] - 1] + self.place[3]
        return whole[first:last].decode(), whole[:first] + self.text.encode() + whole[last:]


def _changed(node: ast.AST) -> ast.AST | None:
    """The node with its one fault, if it can have one."""
    fields = dict(ast.iter_fields(node))
    match node:
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign() if type(node.op) in SWAPS:
            return type(node)(**fields | {"op": SWAPS[type(node.op)]()})
        case ast.Compare():
            return ast.Compare(**fields | {"ops": [SWAPS[type(node.ops[0])](), *node.ops[1:]]})
        case ast.UnaryOp():
            return node.operand
        case ast.Constant(value=bool()):
            return ast.Constant(not node.value)
        case ast.Constant(value=int()):
            return ast.Constant(node.value + 1)
        case ast.Constant(value=float() | complex()):
            return ast.Constant(2 * node.value or 1.0)
        case ast.Name() if node.id in EXTREMES:
            return ast.Name(EXTREMES[node.id])
        case ast.Attribute() if node.attr in EXTREMES:
            return ast.Attribute(node.value, EXTREMES[node.attr])
    return None


def _executed(node: ast.AST) -> Iterator[ast.AST]:
    """It and all below it, but for annotations and the `strict` of a zip."""
    yield node
    for name, value in ast.iter_fields(node):
        if name not in ("annotation", "returns") and getattr(node, "arg", "") != "strict":
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _executed(child)


def mutants(file: Path) -> list[Mutant]:
    """All those of one file."""
    found = {}
    for function in ast.walk(ast.parse((ROOT / file).read_text())):
        for statement in function.body if isinstance(function, ast.FunctionDef) else []:
            for node in _executed(statement):
                if (changed := _changed(node)) is not None:
                    text = ast.unparse(changed)
                    place = node.lineno, node.col_offset, node.end_lineno, node.end_col_offset
                    found[place] = Mutant(
                        file, place, text if isinstance(node, ast.stmt) else f"({text})"
                    )
    return list(found.values())


def passes(part: str, mutant: Mutant | None) -> bool:
    """Whether the tests of a part pass, with a mutant or without."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("eit_dolfinx", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, Path(folder, name))
        if mutant is not None:
            Path(folder, mutant.file).write_bytes(mutant.source()[1])
        command = [sys.executable, "-m", "pytest", "-x", "-q", f"tests/{part}"]
        environment = os.environ | {"PYTHONPATH": folder}
        try:
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE
            )
        except subprocess.TimeoutExpired:
            return False
    return done.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="mutants to run at once")
    options = parser.parse_args()
    files = sorted(
        file for part in options.parts for file in ROOT.glob(f"eit_dolfinx/{part}/**/*.py")
    )
    every = [mutant for file in files for mutant in mutants(file.relative_to(ROOT))]
    chosen = random.Random(options.seed).sample(every, options.count)
    caught: Counter[str] = Counter()
    with ThreadPoolExecutor(options.jobs) as pool:
        if not all(pool.map(lambda part: passes(part, None), options.parts)):
            raise SystemExit("The tests fail without any mutant.")
        outcomes = pool.map(lambda mutant: passes(mutant.part, mutant), chosen)
        for mutant, survived in zip(chosen, outcomes, strict=True):
            caught[mutant.part] += not survived
            if survived:
                before = " ".join(mutant.source()[0].split())
                print(f"{mutant.file}:{mutant.place[0]}: {before} → {mutant.text}", flush=True)
    for part, count in Counter(mutant.part for mutant in chosen).items():
        print(f"{part}: {caught[part]} of {count} caught")
    print(f"{caught.total()} of {len(chosen)} caught, from {len(every):,} possible mutants")


if __name__ == "__main__":
    main()
