"""Attack the library's stored bounds at points that their derivation never saw."""

import numpy as np
import pytest
from derive.samples import corner_of, ladder

from scfo_gym import check, plants
from scfo_gym.arrays import full


@pytest.mark.parametrize("family", [False, True])
@pytest.mark.parametrize("name", plants.NAMES)
def test_stored_bounds_hold_at_fresh_points(name, family):
    problem, rng = plants.load(name), np.random.default_rng(2024)
    bounds = problem.family.bounds if family else problem.bounds
    box, ends = (
        np.stack([problem.lower, problem.upper]),
        np.stack([problem.family.low, problem.family.high]),
    )
    width = box[1] - box[0]
    square, blur = np.outer(width, width), 1e-6 * problem.scales[:, None]
    for _ in range(300):
        parameters = corner_of(ends, rng) if family else None
        rungs = ladder(bounds, box, corner_of(box, rng))
        region, curvature, signed = rungs[rng.integers(len(rungs))]
        u = corner_of(region, rng)
        steps = np.where(u < region.mean(axis=0), 1e-7, -1e-7) * width
        here, *near = (problem.evaluate(v, parameters)[:, 1:] for v in (u, *(u + np.diag(steps))))
        hessians = (np.stack(near, axis=2) - here[:, :, None]) / steps
        hessians = 0.5 * (hessians + hessians.swapaxes(1, 2))
        assert (np.abs(here[1:]) <= bounds.lipschitz).all()
        assert ((bounds.slope_range[0] <= here) & (here <= bounds.slope_range[1])).all()
        for above, below in [
            (full(curvature), hessians),
            (full(bounds.curvature()), hessians),
            (signed[1], hessians),
            (hessians, signed[0]),
        ]:
            assert (np.linalg.eigvalsh((above - below) * square) >= -blur).all()


@pytest.mark.parametrize("name", plants.NAMES)
def test_stored_bounds_withstand_the_search_of_check(name):
    assert check(plants.load(name), seed=7, samples=100).faults == []
