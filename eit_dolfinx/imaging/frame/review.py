"""A second look at a pixel image, which a large object can lead altogether astray."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.frame.background import STRONG, log_ratio, shows_large_object
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.imaging.verdict import weak_evidence
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.inverse.driver import Run
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.parameterisations.expansions import Polynomials
from eit_dolfinx.inverse.problem import InverseProblem

if TYPE_CHECKING:
    from eit_dolfinx.imaging.shapes.objects import Objects
    from eit_dolfinx.imaging.shapes.problem import ShapeParts

# The mean of (log σ)² that objects leave to the background field, below which they know the
# background better than pixels do.
_WELL_EXPLAINED = 0.02
_FALSE = 0.12  # of the body; an image that shows objects over so much where there are none is wrong
_AS_GOOD = 1.3  # times the first image's misfit, which the guided one may have

_GUIDED = Finding(
    "guided_image",
    "The data also suit a smooth image that is quite unlike this one, which was drawn toward a few "
    "uniform objects.",
    fault=False,
)
_LARGE_OBJECT = Finding(
    "large_object",
    "Much of the body is far from the background, where a smooth image can mislead.",
    "Compare it with a real, isotropic image, which is checked against uniform objects.",
    fault=False,
)


class Solver(Protocol):
    """What a review may ask of the job."""

    def progress(self, record: Record) -> None:
        """Tell the user how far it is."""

    def again(self, problem: InverseProblem, after: Run) -> Run:
        """Solve another problem. Its history goes on from that of the run before it."""


@dataclass(frozen=True)
class Reviewed:
    """The image that stands, and the `level` of its background.

    Attributes:
        objects: If they were asked for and could be looked for.
        guided: Whether they served as the image's background.
    """

    run: Run
    level: float
    findings: list[Finding] = field(default_factory=list)
    objects: "Objects | None" = None
    guided: bool = False

    def described(self, *, uncertainty: bool) -> Summary:
        if self.objects is None:
            return Summary(objects=[])
        described = self.objects.described(uncertainty=uncertainty)
        return described | Summary(guided=True) if self.guided else described


type Review = Callable[[Run, float, Solver], Reviewed]
"""Of an image and the level of its background; collective."""


def _failed(run: Run) -> bool:
    """Whether it has stalled, or has laid a strong signal to errors."""
    return run.reason == "stalled" or bool(weak_evidence(run.history[-1]))


def _suspect(run: Run, level: float) -> bool:
    return _failed(run) or shows_large_object(run.point, level)


def accept(run: Run, level: float, solver: Solver) -> Reviewed:
    """No second look."""
    return Reviewed(run, level)


def warn_of_large_object(run: Run, level: float, solver: Solver) -> Reviewed:
    """For an image that cannot be checked against uniform objects."""
    return Reviewed(run, level, [_LARGE_OBJECT] if _suspect(run, level) else [])


def _misled(run: Run, objects: "Objects") -> bool:
    """Whether the image has failed, or shows much that the objects deny."""
    space = run.point.problem.model.space
    shown = log_ratio(run.point) - np.log(objects.level)
    drawn = np.log(objects.factors(space.points) / objects.level)
    denied = (np.abs(shown) > STRONG) & (shown * drawn <= 0)
    return _failed(run) or space.mean(denied) > _FALSE


def _guided(problem: InverseProblem, objects: "Objects") -> InverseProblem:
    """The same problem, with the objects for its background."""
    before = problem.parameterisation
    space = before.space
    ratios = objects.factors(space.points) / objects.level
    shares = space.weights / space.weights.sum(axis=1, keepdims=True)
    # As in a `Cover`, current runs along an insulator's edge and across a conductor's.
    along = np.sum(shares * ratios.clip(max=1), axis=1, keepdims=True)
    across = np.sum(shares / ratios.clip(min=1), axis=1, keepdims=True)
    background = (before.background * objects.level * along / across).clip(*before.bounds)
    return replace(
        problem,
        parameterisation=LogConductivity(Polynomials(space), background, before.bounds),
        start=problem.model.linearise(background),
    )


def _guided_run(run: Run, objects: "Objects", solver: Solver) -> Run | None:
    """The image about the objects, if that explains the data about as well as the first."""
    guided = solver.again(_guided(run.point.problem, objects), run)
    failed = guided.reason in ("max_iterations", "stalled")
    if failed or guided.point.misfit() > _AS_GOOD * max(run.point.misfit(), 1):
        return None
    return replace(guided, reason="converged")


class ObjectReview:
    """Fit uniform objects, and if they explain the data, let them correct the image.

    Args:
        frame: What was imaged.
        parts: Makes those of the search.
        wary: Look for objects whenever the image is suspect.
        segment: Look for them in any case, and report them.
    """

    def __init__(
        self, frame: Frame, parts: Callable[[], "ShapeParts"], *, wary: bool, segment: bool
    ) -> None:
        self._frame = frame
        self._parts = parts
        self._wary = wary
        self._segment = segment

    def __call__(self, run: Run, level: float, solver: Solver) -> Reviewed:
        large = self._wary and _suspect(run, level)
        wanted = self._segment or (large and run.reason != "max_iterations")
        if not wanted or run.reason == "no_signal":
            return Reviewed(run, level)

        from eit_dolfinx.imaging.shapes.grid import Grid
        from eit_dolfinx.imaging.shapes.objects import Objects
        from eit_dolfinx.imaging.shapes.problem import ShapeProblem

        # The image's level may be that of a large object.
        shapes = ShapeProblem(self._frame, run.point, 1.0 if large else level, self._parts())
        image = Grid(self._frame.model.space, log_ratio(run.point))
        objects = Objects(
            shapes,
            image,
            level,
            solver.progress,
            pixel_noise=run.history[-1].get("noise_factor", 1.0),
            large=large,
            thorough=self._segment,
        )
        guided = None
        if objects.energy < _WELL_EXPLAINED:
            level = objects.background_level(level, reported=self._segment)
            guided = _guided_run(run, objects, solver) if large and _misled(run, objects) else None
        run = guided or run
        if not self._segment:
            return Reviewed(run, level, [_GUIDED] if guided else [])
        doubts = list(objects.doubts())
        # Objects that a whole search leaves in no doubt are a far simpler account of the data than
        # the smooth image was.
        findings = [_GUIDED, *doubts] if guided and doubts else doubts
        return Reviewed(run, level, findings, objects, guided is not None)
