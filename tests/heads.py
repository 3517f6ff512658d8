"""Layered heads, as gmsh files and as series solutions."""

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.geometry.meshing.gmsh_model import gmsh_model

RADII = {"brain": 0.080, "skull": 0.085, "scalp": 0.092}
VALUES = {"brain": 0.33, "skull": 0.0042, "scalp": 0.33}
RIMS = [eit.phantoms.Ball((0, 0), RADII[name], VALUES[name]) for name in ("skull", "brain")]


def write_head(file, size, dimension=2, order=2, version=4.1):
    """Its groups are 1 brain, 2 skull and 3 scalp."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        balls = [
            (dimension, occ.addDisk(0, 0, 0, r, r) if dimension == 2 else occ.addSphere(0, 0, 0, r))
            for r in RADII.values()
        ]
        pieces = occ.fragment(balls[:1], balls[1:])[1]
        occ.synchronize()
        for index, name in enumerate(RADII):
            inner = pieces[index - 1] if index else []
            own = [tag for _, tag in set(pieces[index]) - set(inner)]
            gmsh.model.addPhysicalGroup(dimension, own, index + 1, name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(file))
    return file


def admittances(orders, radii, values):
    """r σ ∂u/∂r ÷ u at the surface of concentric discs, for u ∝ cos nθ."""
    admittance = values[0] * orders
    for inner, outer, value in zip(radii, radii[1:], values[1:], strict=False):
        ratio = admittance / value
        reflection = (orders - ratio) / (orders + ratio) * (inner / outer) ** (2 * orders)
        admittance = value * orders * (1 - reflection) / (1 + reflection)
    return admittance


def point_voltages(model, values=VALUES):
    """Those of the 2D head with point electrodes, which must not both drive and measure."""
    orders = np.arange(1.0, 3000)
    scalp = values["scalp"]
    layered = admittances(orders, list(RADII.values()), [values[name] for name in RADII])
    angles = np.arctan2(model.centers[:, 1], model.centers[:, 0])
    apart = angles[:, None] - angles
    # The uniform disc's series is summed in closed form, and the rest converges quickly.
    uniform = -np.log(2 * np.abs(np.sin(apart / 2)) + np.eye(len(angles))) / scalp
    green = uniform + np.cos(apart[..., None] * orders) @ (1 / layered - 1 / (scalp * orders))
    return np.einsum("mi,ij,mj->m", model.protocol.channels, green, model.protocol.currents) / np.pi
