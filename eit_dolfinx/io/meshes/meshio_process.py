"""Has meshio read one file, and pickles what it found: `python THIS FILE OUT SECONDS BYTES`.

It is a program of its own, since meshio's readers print and exit, believe any size that a file
states, and loop for ever on some that are cut short.
"""

import pickle
import resource
import sys


def main(file: str, out: str, seconds: str, memory: str) -> None:
    import meshio

    used = resource.getrusage(resource.RUSAGE_SELF)
    limit = round(used.ru_utime + used.ru_stime + float(seconds))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for kind, most in ((resource.RLIMIT_CPU, limit), (resource.RLIMIT_DATA, int(memory))):
        hard = resource.getrlimit(kind)[1]
        resource.setrlimit(
            kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard)
        )
    mesh = meshio.read(file)
    found = {
        "points": mesh.points,
        "cells": [(block.type, block.data) for block in mesh.cells],
        "cell_data": mesh.cell_data,
        "cell_sets": mesh.cell_sets,
        "field_data": mesh.field_data,
        "cell_tags": getattr(mesh, "cell_tags", {}),
    }
    with open(out, "wb") as stream:
        pickle.dump(found, stream)


if __name__ == "__main__":
    main(*sys.argv[1:])
