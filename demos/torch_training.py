"""A training set of random rods, and the forward model as a layer that PyTorch can differentiate.

A small network learns log σ on the cells from the voltages. Its image of a new frame is then
refined through the layer, until it explains that frame. It needs `pip install torch`.
"""

import argparse
from collections.abc import Callable

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)
import torch  # isort: skip

NOISE = 1e-3


class Voltages(torch.autograd.Function):
    """From σ on each cell to the measurements. Under MPI every rank calls it with the same σ."""

    @staticmethod
    def forward(context: object, sigma: torch.Tensor, model: eit.ElectrodeModel) -> torch.Tensor:
        context.solution = eit.solve(model, sigma.detach().cpu().numpy())
        return sigma.new_tensor(context.solution.data.voltage[0])

    @staticmethod
    def backward(context: object, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        return weights.new_tensor(context.solution.vjp(weights.cpu().numpy())), None


def random_rod(random: np.random.Generator) -> eit.phantoms.Phantom:
    radius = random.uniform(0.15, 0.3)
    place = (0.9 - radius) * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
    rod = eit.phantoms.Ball((place.real, place.imag), radius, 10 ** random.uniform(-1, 1))
    return eit.phantoms.Phantom(1.0, [rod])


def minimise(loss: Callable, parameters: list[torch.Tensor], steps: int, rate: float) -> None:
    optimiser = torch.optim.Adam(parameters, lr=rate)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()


def torch_training(script: eit.Script) -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # so that all ranks train alike
    electrodes = eit.Electrodes(count=16, width=0.15)
    body = eit.tank(1.0, electrodes, cells=script.options.cells, comm=script.comm)
    model = eit.ElectrodeModel(body, contact_impedance=0.01, degree=1)

    random = np.random.default_rng(0)
    rods = [random_rod(random) for _ in range(script.options.samples)]
    frames = eit.simulate(model, [1.0, *rods], noise=NOISE).voltage
    changes = torch.tensor(frames[1:] / frames[0] - 1)
    truths = torch.tensor(np.log([rod(body.cell_centers.T) for rod in rods]))
    areas = torch.tensor(body.cell_volumes / body.cell_volumes.sum())

    layers = torch.nn.Linear(changes.shape[1], 128), torch.nn.Linear(128, len(areas))
    network = torch.nn.Sequential(layers[0], torch.nn.Tanh(), layers[1]).double()
    seen = len(rods) * 9 // 10

    def error(part: slice) -> torch.Tensor:
        """Of the network's images, over that of an empty one."""
        gaps = network(changes[part] / changes.std()) - truths[part]
        return (gaps**2 @ areas).sum() / (truths[part] ** 2 @ areas).sum()

    minimise(lambda: error(slice(seen)), list(network.parameters()), steps=300, rate=3e-3)

    water = Voltages.apply(torch.ones_like(areas), model)
    image = network(changes[-1] / changes.std()).detach().requires_grad_()

    def misfit() -> torch.Tensor:
        predicted = Voltages.apply(image.exp(), model) / water - 1
        return (predicted - changes[-1]).norm() / changes[-1].norm()

    found = {"unseen_error": error(slice(seen, None)).item() ** 0.5, "misfit": misfit().item()}
    minimise(misfit, [image], steps=60, rate=0.01)
    found["refined_misfit"] = misfit().item()
    script.say(", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in found.items()))
    script.save_study(found, {})


def flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=500, help="(default: %(default)s)")


if __name__ == "__main__":
    eit.Script.run(torch_training, cells=16, method=None, more_flags=flags)
