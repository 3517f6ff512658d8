"""The program that draws a result. It does the job in its folder once its standard input is closed.

It runs apart because VTK aborts its process where there is no OpenGL. So it can also load its
libraries while the image is found, and draw while the numbers are written. It must not start MPI.
"""

import gc
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from eit_dolfinx import runtime
from eit_dolfinx.plotting.results.renderer import JOB, PRODUCT


def main() -> None:
    runtime.keep_freed_memory()
    gc.disable()  # there is one job, and a search for garbage would take a third as long
    from eit_dolfinx.plotting.results import files, views

    with suppress(Exception):  # the job will meet it again
        views.rehearse()
    files.rehearse()
    sys.stdin.read()
    if not Path(JOB).exists():
        return
    scene, title = pickle.loads(Path(JOB).read_bytes())
    drawn = {}
    if title is None:
        layers = views.layers(scene)
        # A broken driver can succeed with a blank picture.
        if not all(np.ptp(one[..., :3]) and one[..., -1].any() for one in layers.values()):
            sys.exit("its picture was blank")
        drawn = files.drawn(scene, layers)
    else:
        gc.enable()
        views.window(scene, title).show()
    Path(PRODUCT).write_bytes(pickle.dumps(drawn))
    os._exit(0)  # taking VTK down would last as long as drawing


if __name__ == "__main__":
    main()
