"""NOSER and Tikhonov, the usual one-step baselines, from the Jacobian in a few lines of NumPy."""

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)

PIXELS = 48
STRENGTH = 1e-3  # of the regularisation, as a part of the mean eigenvalue of J R⁻¹ Jᵀ
TRUTH = eit.phantoms.Phantom(
    1.0, [eit.phantoms.Ball((0.45, 0.2), 0.2, 1.5), eit.phantoms.Ball((-0.3, -0.4), 0.2, 0.6)]
)


def one_step(jacobian: np.ndarray, change: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The δσ that minimises ‖J δσ − δv‖² + α δσᵀ R δσ, for R = diag(`weights`)."""
    spread = jacobian / weights
    gram = spread @ jacobian.T
    alpha = STRENGTH * np.trace(gram) / len(gram)
    return np.linalg.solve(gram + alpha * np.eye(len(gram)), change) @ spread


def linear_baselines(script: eit.Script) -> None:
    electrodes = eit.Electrodes(count=16, width=0.15)
    body = eit.tank(1.0, electrodes, cells=script.options.cells, comm=script.comm)
    model = eit.ElectrodeModel(body, contact_impedance=0.01)
    water, data = eit.simulate(model, [1.0, TRUTH], noise=1e-3).voltage

    # Each measurement is taken relative to its value in water.
    jacobian = eit.solve(model, 1.0).jacobian(on="pixels", pixels=PIXELS) / water[:, None]
    inside = jacobian.any(axis=0)
    jacobian = jacobian[:, inside]
    sensitivity = np.linalg.norm(jacobian, axis=0)

    images = {}
    # NOSER's R is the diagonal of JᵀJ; its square root, as here, is the usual form.
    for name, weights in {"Tikhonov": np.ones(inside.sum()), "NOSER": sensitivity}.items():
        image = np.full(PIXELS**2, np.nan)
        image[inside] = 1 + one_step(jacobian, data / water - 1, weights)
        images[name] = image.reshape(PIXELS, PIXELS)

    x = np.linspace(-1, 1, 2 * PIXELS + 1)[1::2]
    peaks = {}
    for name, image in images.items():
        row, column = np.unravel_index([np.nanargmax(image), np.nanargmin(image)], image.shape)
        peaks[name] = np.c_[x[column], -x[row]].round(3).tolist()
        script.say(
            f"{name}: the conductor is at {peaks[name][0]}, and the other at {peaks[name][1]}."
        )
    script.save_study({"peaks": peaks}, {"baselines.png": images})


if __name__ == "__main__":
    eit.Script.run(linear_baselines, cells=24, method=None)
