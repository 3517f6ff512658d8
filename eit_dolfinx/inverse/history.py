"""What is recorded of each step of an iteration."""

from typing import TypedDict


class Record(TypedDict, total=False):
    """One step of the history. While shapes are fitted, progress is the number of `objects` alone.
    For a nonlinear series it is each `frame` that is finished, its `misfit`, and the `frames_left`.

    `probes` is the number of vectors in the basis of the data space. `evidence` is twice the log of
    how much likelier the data are with an image than with none.
    """

    iteration: int
    misfit: float
    inner_iterations: int
    probes: int
    alpha: float
    alphas: list[float]
    noise_factor: float
    evidence: float
    step_length: float
    change: float
    seconds: float
    objects: int
    frame: int
    frames_left: int
