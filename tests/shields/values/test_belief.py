"""The compiled check, guess and plans, against the same mathematics written plainly."""

import numpy as np
import pytest
from scipy.optimize import linprog
from shields.values.rig import anywhere, drive, library

CASES = [("WilliamsOtto", "two-sided"), ("GasLift", "two-sided"), ("Obstacles", "global")]


def believed(name, knowledge):
    plant, optimizer = library(name, knowledge, noise="0.1% of scale")
    drive(plant, optimizer, 14, aim=anywhere(optimizer))
    return optimizer, optimizer._driver.check.belief


def bends(belief, u):
    """Return ½ dᵀL d and ½ dᵀU d on the smallest rung that holds the way to ``u``."""
    d, (boxes, hessians, _) = belief.offset(u), belief.ladder
    holds = (
        (boxes[:, 0] <= np.minimum(u, belief.u)) & (np.maximum(u, belief.u) <= boxes[:, 1])
    ).all(1)
    return np.einsum("i,ike,k->e", d, hessians[holds.argmax()], d / 2).reshape(2, -1)


@pytest.mark.parametrize(("name", "knowledge"), CASES)
def test_a_constraints_worst_case_is_the_lesser_of_both_lemmas(name, knowledge):
    optimizer, belief = believed(name, knowledge)
    slopes, (low, high) = belief.knowledge.slopes, optimizer.box
    rows = np.column_stack([np.ones(len(belief.inputs)), belief.offset(belief.inputs)])
    ends = belief.known - np.array([bends(belief, u)[::-1] for u in belief.inputs])
    ends[0] = belief.known[0]
    moves = np.random.default_rng(0).normal(size=(4, len(low))) * [[0.3], [0.1], [0.01], [0.001]]
    inputs = np.clip(belief.u + moves * (high - low), low, high)

    def by_slopes(u, f):
        d = (u - belief.inputs) / (high - low)
        return (belief.known[:, 1, f] + (slopes[:, f, None] * d).max(axis=0).sum(axis=1)).min()

    for u, found in zip(inputs, belief.outlook(inputs), strict=True):
        for f in range(1, len(found)):
            A, b = np.vstack([rows, -rows]), np.append(ends[:, 1, f], -ends[:, 0, f])
            box = [(None, by_slopes(belief.u, f)), *slopes[:, f].T]
            some, c = np.isfinite(b), np.append(1, belief.offset(u))
            by_curvature = -linprog(-c, A[some], b[some], bounds=box).fun + bends(belief, u)[1, f]
            assert found[f] == pytest.approx(min(by_curvature, by_slopes(u, f)), abs=1e-7)


@pytest.mark.parametrize(("name", "knowledge"), CASES)
def test_the_guess_has_the_covariance_of_weighted_least_squares(name, knowledge):
    _, belief = believed(name, knowledge)
    size, (guess, root) = 1 + len(belief.u), belief.fit
    rows = np.column_stack([np.ones(len(belief.inputs)), belief.offset(belief.inputs)])
    middle, doubt = belief.likely_bend(belief.inputs)
    variances = belief._variances / belief.knowledge.scales**2 + belief.floor**2 + doubt**2
    for f in range(1, len(guess)):
        low, high = belief.knowledge.slopes[:, f]
        spread = np.append((high - low) / 2 + 1e-9, np.sqrt(variances[:, f]))
        A = np.vstack([np.eye(size)[1:], rows]) / spread[:, None]
        inverse = np.linalg.pinv(A, rcond=0)
        np.testing.assert_allclose(root[f] @ root[f].T, inverse @ inverse.T, rtol=1e-4, atol=1e-12)
        free = inverse @ (np.append((low + high) / 2, belief.means[:, f] - middle[:, f]) / spread)
        towards = belief._middle[f] - free  # it may have been drawn into the polytope
        share = np.clip((guess[f] - free) @ towards / (towards @ towards), 0, 1)
        np.testing.assert_allclose(guess[f], free + share * towards, atol=1e-7)


@pytest.mark.parametrize("noise", [None, "0.1% of scale"])
def test_asking_for_other_targets_first_changes_no_answer(noise):
    (plant, asked), (_, fresh) = (library("GasLift", noise=noise) for _ in range(2))
    rng, aim = np.random.default_rng(0), anywhere(asked)
    for _ in range(16):
        for _ in range(3):
            asked.ask(aim(rng))
        u = fresh.ask(target := aim(rng))
        assert asked.ask(target).tolist() == u.tolist()
        for optimizer in (asked, fresh):
            optimizer.tell(u, plant(u)[0], plant(u)[1:])
    assert plant(fresh.operating_point)[0] < plant(fresh.start)[0]


@pytest.mark.parametrize("other", [-1e-17, 0.0, 1e-17])
def test_the_worst_case_takes_no_wild_slope_that_the_question_leaves_free(other):
    plant, optimizer = library("WilliamsOtto", "global", noise="0.1% of scale")
    drive(plant, optimizer, 2)  # the start, and a probe along the second input
    belief = optimizer._driver.check.belief
    assert belief.inputs[0, 0] == belief.inputs[1, 0]
    unknown, probed = belief.worst_z(np.array([0.1, other]))[0, 1:]
    assert unknown == belief.arrays.cap and abs(probed) < 10
