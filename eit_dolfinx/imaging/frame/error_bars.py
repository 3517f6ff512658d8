"""The standard deviations of an image, and of its parameters if it has few."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from eit_dolfinx.inverse import posterior
from eit_dolfinx.inverse.driver import Run


def deviations(
    run: Run, parts: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Those of each of the `parts` of σ at the quadrature points, in S/m; and those of the
    reported parameters. Collective.
    """
    point = run.point
    reported = point.problem.parameterisation.reported
    values = reported(point.p)
    fields: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(point.tangent.sigma.shape))
    parameters = np.zeros(len(values))
    for draw in posterior.draws(point, run.history[-1]):
        for name, error in parts(draw.conductivity).items():
            fields[name] += error**2
        parameters += (reported(point.p + draw.p) - values) ** 2
    roots = {name: np.sqrt(squares / posterior.DRAWS) for name, squares in fields.items()}
    return roots, np.sqrt(parameters / posterior.DRAWS)
