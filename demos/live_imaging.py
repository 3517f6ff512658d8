"""Image a stream of frames as a live device would send them: here a breathing chest, simulated and
then replayed.
"""

import time

import numpy as np

import eit_dolfinx as eit


def live_imaging(script: eit.Script) -> None:
    case = eit.Case("chest16", comm=script.comm)
    case.tables["body"]["cells"] = script.options.cells
    model = case.model().using(contact_impedance=0.01)

    def chest(air: float) -> np.ndarray:
        lungs = [
            eit.phantoms.Ball((x, 0.0), 0.055, 0.3 * (1 - air * depth))
            for x, depth in ((-0.08, 0.3), (0.08, 0.15))
        ]
        return eit.simulate(model, eit.phantoms.Phantom(0.3, lungs), noise=1e-4).voltage[0]

    empty = chest(0.0)
    full = chest(1.0)
    recording = empty + np.outer(np.sin(np.linspace(0, 3 * np.pi, 600)) ** 2, full - empty)

    imager = eit.Imager(model, empty, noise_figure=0.5, pixels=32)  # set up once
    started = time.perf_counter()
    images = [imager(frame) for frame in recording]  # as each frame arrives
    seconds = (time.perf_counter() - started) / len(images)

    script.say(f"{len(images)} frames, at {1e3 * seconds:.3f} ms each.")
    shown = {f"Frame {number + 1}": 0.3 + images[number] for number in range(0, 120, 20)}
    script.save_study({"frames": len(images), "seconds_a_frame": seconds}, {"frames.png": shown})


if __name__ == "__main__":
    eit.Script.run(live_imaging, cells=16, method=None)
