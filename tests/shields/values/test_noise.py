import numpy as np
import pytest
from scipy.special import ndtr
from shields.values.rig import for_bowl

from scfo_gym import Noise
from scfo_gym.shields.checks.ranges.evidence import LATEST, NEAREST, SPREAD, Evidence


def test_the_risks_of_all_sites_and_repeats_sum_to_no_more_than_stated():
    noise = Noise(sigma=[1.0, 0.0, 2.0], confidence=0.9).resolved(3, None)
    risks = [
        2 * ndtr(-noise.radius(site, repeats)[::2] * repeats**0.5 / [1.0, 2.0]).sum()
        for site in range(250)
        for repeats in range(1, 60)
    ]
    assert 0.07 < sum(risks) < 0.1


@pytest.mark.parametrize("drift", [0.0, 0.05])
def test_gaussian_intervals_keep_their_confidence_over_a_run(drift):
    rng, noise, missed = np.random.default_rng(0), Noise(sigma=1.0, confidence=0.7), 0
    for _ in range(100):
        evidence = Evidence(1, noise.resolved(1, None), np.array([drift]))
        for time in range(40):  # as a shield may, it goes back to whatever looked best
            ends = evidence.intervals(np.arange(len(evidence)))
            u = np.array([float(time if time < 5 else ends[:, 1].argmin())])
            value = drift * time + rng.normal(size=1)
            read, none = np.stack([value, value]), np.zeros(1)
            evidence.keep(u, read, none, np.ones(1), evidence.reading(u, read, none, none))
        low, high = evidence.intervals(np.arange(5))[:, :, 0].T
        missed += ((low > 40 * drift) | (high < 40 * drift)).any()
    assert missed <= 30


@pytest.mark.parametrize("noise", [Noise(sigma=0.01), Noise(0.01)])
def test_repeats_narrow_the_interval(noise):
    rng, optimizer, widths = np.random.default_rng(0), for_bowl(noise=noise), []
    for _ in range(64):
        error = noise.sigma * rng.normal() + noise.bound * rng.uniform(-1, 1)
        optimizer.tell(optimizer.start, 1.0, [-0.7 + error])
        low, high = optimizer.intervals()[:, 1, 0]
        assert low <= -0.7 <= high
        widths.append(high - low)
    assert widths[-1] < 0.25 * widths[0]


def test_a_constant_bias_is_never_averaged_away():
    optimizer = for_bowl(noise=0.01)
    for _ in range(30):
        optimizer.tell(optimizer.start, 1.0, [-0.71])
    assert optimizer.intervals()[1, 1, 0] >= -0.7


@pytest.mark.parametrize("confidence", [1.0, 0.2, np.nan, "high"])
def test_confidence_is_checked(confidence):
    with pytest.raises(ValueError, match="confidence must be"):
        Noise(sigma=1, confidence=confidence)


def test_a_belief_draws_on_boundedly_many_sites_with_the_nearest_among_them():
    evidence = Evidence(1, Noise().resolved(1, None), np.zeros(1))
    for x in range(2000):
        evidence.add(np.array([float(x)]), np.zeros((2, 1)), np.zeros(1), np.ones(1))
    sites = evidence.around(700, np.ones(1))
    assert sites[0] == 700 and len(sites) <= NEAREST + LATEST + SPREAD
    assert {*range(680, 720), 1999} <= set(sites.tolist())
