"""A complex series. About a real background the linear problem parts in two, each with its own α:

the real parts of the changes give δ log|γ|, and the imaginary parts the change of its phase.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.complex.turning import Turned, real_part, require_signs
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import total

type Imaged = tuple[Image, Balance, list[Finding]]


def image_complex_series(
    turned: Turned, image_real: Callable[[Recording, Recording], Imaged]
) -> Imaged:
    """`image_real` takes real frames and their reference to an image."""
    data = cast(Recording, turned.data)
    reference = cast(Recording, turned.reference)
    phases = data.with_values(reference.voltage.real + (data.voltage - reference.voltage).imag)
    (sizes, first, findings), (angles, second, _) = (
        image_real(real_part(one), real_part(reference)) for one in (data, phases)
    )
    require_signs(sizes.summary["calibration"])
    split = turned.split()
    space = sizes.space
    turn = np.exp(1j * split.phase)
    background = turn * sizes.background
    modes = turn * np.r_[sizes.modes, 1j * angles.modes]
    amplitudes = np.c_[sizes.amplitudes, angles.amplitudes]
    means = (
        amplitudes
        @ total(space.comm, modes.real @ space.moments(space.weights))
        / space.integrate(1.0)
    )
    summary = (sizes if first.signal > second.signal else angles).summary.copy()
    summary["mean_change"] = [None if np.isnan(mean) else mean for mean in means.tolist()]
    summary["alphas"] = [cast(float, one.summary["alpha"]) for one in (sizes, angles)]
    summary["calibration"] = split.calibration(sizes.summary["calibration"])
    extras = {"susceptivity": np.vstack([background.imag, modes.imag])}
    image = replace(
        sizes,
        background=background.real,
        modes=modes.real,
        amplitudes=amplitudes,
        summary=summary,
        extras=extras,
    )
    both = np.hypot(
        [first.signal, first.left, first.noise], [second.signal, second.left, second.noise]
    ) / np.sqrt(2)
    return image, Balance(*both.tolist()), [*findings, split.finding]
