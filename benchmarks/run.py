"""Print the table of docs/performance.md.

Each part runs in a fresh process; keep the machine otherwise idle.
"""

import argparse
import importlib
import os
import platform
import subprocess
import sys

PARTS = (
    "segmented",
    "against_pyeit",
    "training",
    "iteration",
    "ranks",
    "start_up",
    "electrodes",
    "large",
    "thorax",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; by default all"
    )
    parser.add_argument("--alone", choices=PARTS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.alone:
        for row in importlib.import_module(options.alone).measure():
            print("| " + " | ".join(row) + " |", flush=True)
        return
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, one BLAS thread a process\n")
    print("| what | measured |\n|---|---|", flush=True)
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for part in options.parts or PARTS:
        subprocess.run(
            [sys.executable, __file__, "--alone", part], check=True, env=os.environ | threads
        )


if __name__ == "__main__":
    main()
