"""Two smooth blobs, by Li and Wang's method and with their settings (their section 5.3)."""

import eit_dolfinx as eit

PUBLISHED = {
    "method": "newton-cg",  # Gauss–Newton, with conjugate gradients for each step
    "penalty": "h1",
    "alpha": 1e-8,  # the penalty's weight
    "tau": 3.0,  # stop at this multiple of the noise level
    "rho": 0.9,  # and each step's CG at this part of the misfit
}


def two_blobs(script: eit.Script) -> None:
    mesh = eit.square(script.options.cells, comm=script.comm)
    # Four voltages on the boundary, sin and cos of k (x + y), and MD-LDG of degree 2 inside.
    model = eit.ContinuumModel(mesh, voltages=eit.plane_waves(4), degree=2)

    truth = eit.phantoms.two_blobs
    # On a finer mesh, with --noise and --seed.
    data = eit.simulate(model, truth, **script.simulation(model))

    with script.reconstruction(model, **PUBLISHED) as settings:  # flags override them
        result = eit.reconstruct(model, data, background=1.0, **settings)

    script.save(result, truth=truth)  # the numbers, and conductivity.png


if __name__ == "__main__":
    eit.Script.run(two_blobs, cells=64, noise=0.001)
