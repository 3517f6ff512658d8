"""The search for objects, with scripted fits: what it tries, and what it has doubts about."""

from dataclasses import replace
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from laid_scenes import SQUARE, disc, scene

from eit_dolfinx.imaging.frame.levels import DriftingLevel, EstimatedLevel, GivenLevel
from eit_dolfinx.imaging.shapes import objects, search
from eit_dolfinx.imaging.shapes.descent import Fitted, Reported
from eit_dolfinx.imaging.shapes.outlines import Free
from eit_dolfinx.imaging.shapes.plane import moves
from eit_dolfinx.imaging.shapes.proposals import Unseen
from eit_dolfinx.imaging.shapes.scenes import Inclusion


class Scripted:
    """A search whose scenes are told apart by their levels, each with a given score.

    Those with a level in `incomplete` leave much to the background field.
    """

    def __init__(
        self, monkeypatch, scores, following, *, starts=(), solves=1, incomplete=(), level=None
    ):
        self.fitted = []
        self.tried = []
        prior = SimpleNamespace(level=level or GivenLevel())
        problem = SimpleNamespace(body=SQUARE, prior=prior, team=MPI.COMM_SELF)

        def fit(_, one, steps, enough, rival):
            self.fitted.append((one.level, steps))
            return SimpleNamespace(scene=one, score=scores.get(one.level, 1000)), solves

        def trial_of(_, one):
            explanation = SimpleNamespace(energy=0.005 * (one.level in incomplete), noise_factor=1)
            covers = {each: SimpleNamespace(volume=each.region.area) for each in one.objects}
            return SimpleNamespace(scene=one, explanation=explanation, covers=covers)

        def onward(trial):
            return [replace(trial.scene, level=one) for one in following.get(trial.scene.level, ())]

        guessed = SimpleNamespace(
            starts=lambda *_: starts,
            large_objects=lambda _: [scene(level=k) for k in range(20, 26)],
        )
        monkeypatch.setattr(search, "descend", fit)
        monkeypatch.setattr(search, "Trial", trial_of)
        monkeypatch.setattr(search, "Proposals", lambda *_: SimpleNamespace(additions=onward))
        monkeypatch.setattr(search.plane_guesses, "Guesses", lambda _: guessed)
        monkeypatch.setattr(moves, "rearrangements", lambda _: [])
        monkeypatch.setattr(moves, "RESHAPINGS", [lambda edge: self.tried.append(edge) or []])
        self.search = search.Search(problem, 1.0, lambda record: None)

    def run(self, large=False, thorough=True):
        self.search.run(None, 1.0, large=large, thorough=thorough)
        return [level for level, _ in self.fitted]


def test_the_search_follows_moves_while_they_are_worthwhile_and_solves_remain(monkeypatch):
    scores = {1: 100, 2: 96.9, 3: 94, 4: 0}
    following = {1: [9, 2], 2: [3], 3: [4]}
    run = Scripted(monkeypatch, scores, following)
    assert run.run(thorough=False) == [1, 9, 2, 2, 3] and run.search.best.score == 94
    assert [steps for _, steps in run.fitted] == [18, 8, 8, 8, 8]
    assert Scripted(monkeypatch, scores, following, solves=300).run(thorough=False) == [1, 9, 2, 2]
    endless = Scripted(
        monkeypatch, {k: -10 * k for k in range(20)}, {k: [k + 1] for k in range(19)}
    )
    assert endless.run(thorough=False)[-1] == 9


def test_the_best_guesses_at_a_large_object_are_followed_up(monkeypatch):
    run = Scripted(monkeypatch, {k: -k for k in range(20, 26)}, {}, level=EstimatedLevel())
    assert run.run(large=True, thorough=False) == [
        *range(20, 26),
        1,
        25,
        24,
        23,
        22,
    ] and run.fitted[0] == (20, 1)


@pytest.mark.parametrize(
    ("count", "incomplete", "solves", "second"),
    [
        (2, (), 1, False),
        (3, (), 90, True),
        (3, (), 95, False),
        (2, (2,), 180, True),
        (2, (2,), 185, False),
    ],
)
def test_a_search_in_doubt_goes_on_from_the_best_start_with_other_kinds(
    monkeypatch, count, incomplete, solves, second
):
    alike = [disc(3 * k, 1) for k in range(count)]
    starts = [scene(*alike, level=2), scene(*alike, level=3), scene(disc(0, 1, 1), level=4)]
    run = Scripted(
        monkeypatch,
        {2: 10, 3: 11, 1: 12, 4: 13},
        {1: [8], 3: [8], 4: [5]},
        starts=starts,
        incomplete=incomplete,
        solves=solves,
    )
    found = run.run()
    assert (5 in found) == second and 8 not in found


@pytest.mark.parametrize(("incomplete", "best"), [((1, 2, 3), 5), ((1,), 1), ((), 1)])
def test_objects_that_only_pay_together_are_added_while_much_is_unexplained(
    monkeypatch, incomplete, best
):
    scores = {1: 100, 2: 110, 3: 120, 4: 105, 5: 50}
    run = Scripted(monkeypatch, scores, {k: [k + 1] for k in range(1, 5)}, incomplete=incomplete)
    run.run()
    assert run.search.best.scene.level == best


@pytest.mark.parametrize(("gain", "passes"), [(2.9, 1), (3.1, 2)])
def test_outlines_are_reshaped_largest_first_and_again_after_a_worthwhile_move(
    monkeypatch, gain, passes
):
    small = disc(0, 1)
    large = disc(5, 2)
    other = Inclusion(Free(disc(5, 0.9).outer.points), 1, small.slack)
    run = Scripted(
        monkeypatch, {2: 40, 7: 40 - gain}, {}, starts=[scene(small, other, large, level=2)]
    )
    # The move is found only once the outlines have been reshaped.
    run.search.proposals.additions = lambda trial: (
        [replace(trial.scene, level=7)] * (len(run.tried) == 3)
    )
    run.run()
    assert run.tried == [large.outer, small.outer, other.outer] * passes
    assert run.fitted[-1] == (7, 12)


@pytest.mark.parametrize(("radius", "found"), [(0.38, ["triangle"]), (0.39, ["circle"] * 2)])
def test_an_outline_is_also_reshaped_without_the_small_objects_that_may_patch_it(
    monkeypatch, radius, found
):
    scores = {("circle", "circle"): 50, ("circle",): 90, ("triangle",): 10}

    def names(one):
        return [each.outer.name for each in one.objects]

    def fit(_, one, *__, rival):
        return SimpleNamespace(scene=one, score=scores.get(tuple(names(one)), 1000)), 1

    run = Scripted(monkeypatch, {}, {}, starts=[scene(disc(0, 1), disc(3, radius))])
    monkeypatch.setattr(search, "descend", fit)
    monkeypatch.setattr(moves, "RESHAPINGS", [moves.as_figures])
    run.run()
    assert names(run.search.best.scene) == found


@pytest.mark.parametrize(("solves", "steps"), [(7, [7, 7]), (8, [7, 7, 12])])
def test_a_new_kind_of_outline_that_ran_out_of_steps_is_pursued(monkeypatch, solves, steps):
    run = Scripted(monkeypatch, {}, {}, solves=solves)
    one = disc(0, 1)
    run.search.fits = [Fitted(scene(one), 0, 1)]
    run.search._recast(run.search.best, one, "outer", lambda edge: [edge, edge])
    assert [count for _, count in run.fitted] == steps


def found_objects(
    monkeypatch,
    best,
    level,
    *,
    others=(),
    unseen=0.0,
    energy=0.0,
    noise=1.0,
    filled=0.0,
    wall=0.0,
    pixel_noise=1.0,
):
    explanation = SimpleNamespace(energy=energy, noise_factor=noise)
    trial = SimpleNamespace(
        scene=best, explanation=explanation, covers={0: SimpleNamespace(volume=16 * filled)}
    )

    def objects_of(scenes):
        kinds = {-1: "resistive", 1: "conductive"}
        return [Reported({"kind": kinds[one.sign]}, one.region, 1) for one in scenes[0][1].objects]

    plausible = [(1 - sum(weight for weight, _ in others), best), *others]
    agreed = SimpleNamespace(plausible=plausible, objects=objects_of, wall_share=lambda _: wall)
    proposals = SimpleNamespace(unseen=lambda _: Unseen(unseen, np.array([0.123, -1.0])))
    monkeypatch.setattr(search, "Proposals", lambda *_: proposals)
    monkeypatch.setattr(search.Search, "run", lambda *_, **__: None)
    monkeypatch.setattr(search.Search, "best", Fitted(best, 0, 0))
    monkeypatch.setattr(search.Search, "consensus", lambda _: agreed)
    for module in (objects, search):
        monkeypatch.setattr(module, "Trial", lambda *_: trial)
    problem = SimpleNamespace(body=SQUARE, prior=SimpleNamespace(level=level))
    return objects.Objects(
        problem, None, 1.0, None, pixel_noise=pixel_noise, large=False, thorough=True
    )


ONE = scene(disc(0, 1, slack=0.5), level=2.0)


@pytest.mark.parametrize(
    ("changes", "pixel_noise", "words"),
    [
        (
            {"unseen": 0.11, "energy": 0.0039, "noise": 1.59, "filled": 0.49, "wall": 0.24},
            0.5,
            None,
        ),
        ({"others": [(0.14, scene()), (0.86, scene(disc(0.5, 1)))], "noise": 3.1}, 2.0, None),
        (
            {"others": [(0.1, scene()), (0.1, scene(*ONE.objects, disc(5, 1)))]},
            1.0,
            "have 20% of the weight",
        ),
        ({"unseen": 0.13}, 1.0, "a further object, as at (0.12, -1) m."),
        ({"energy": 0.0041}, 1.0, "Uniform objects"),
        ({"noise": 3.3}, 2.0, "Uniform objects"),
        ({"filled": 0.51}, 1.0, "which large region"),
        ({"wall": 0.26}, 1.0, "which large region"),
    ],
)
def test_each_doubt_about_the_objects(monkeypatch, changes, pixel_noise, words):
    found = found_objects(monkeypatch, ONE, EstimatedLevel(), pixel_noise=pixel_noise, **changes)
    doubts = list(found.doubts())
    assert [words in one.problem and not one.fault for one in doubts] == [True] * bool(words)


def test_alternatives_are_listed_with_their_shares_and_backgrounds(monkeypatch):
    others = [(0.1, scene(level=3.0)), (0.04, scene(disc(5, 1))), (0.2, scene(disc(0, 1, 1)))]
    found = found_objects(monkeypatch, ONE, EstimatedLevel(), others=others)
    assert found.described(uncertainty=False) == {
        "objects": [{"kind": "resistive"}],
        "alternatives": [
            {"share": 0.2, "background_factor": 0.5, "objects": [{"kind": "conductive"}]},
            {"share": 0.1, "background_factor": 1.5, "objects": []},
        ],
    }


def test_the_objects_give_their_factors_and_a_level_that_may_move(monkeypatch):
    found = found_objects(monkeypatch, ONE, DriftingLevel(0.03), filled=0.9)
    assert found.factors(np.array([[[0.0, 0], [3, 0]]])) == pytest.approx(np.array([[2 / 3, 2]]))
    assert found.background_level(1.5, reported=True) == 2
    (doubt,) = found.doubts()
    assert doubt.code == "ambiguous_background" and "2 times as well" in doubt.problem
    assert DriftingLevel(0.03).large_object_doubts(1.4) == []
    assert found_objects(monkeypatch, ONE, GivenLevel()).background_level(1.0, reported=True) == 1


@pytest.mark.parametrize(("weight", "level"), [(0.26, 0.9), (0.24, 2.0)])
def test_the_image_decides_between_backgrounds_that_are_about_as_likely(monkeypatch, weight, level):
    found = found_objects(monkeypatch, ONE, EstimatedLevel(), others=[(weight, scene(level=0.9))])
    assert found.background_level(1.1, reported=False) == level
    assert found.background_level(1.1, reported=True) == 2
