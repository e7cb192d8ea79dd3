"""What the learned shield's constants buy where readings surprise, scatter or are lost.

Each docstring names those without which the test fails; scripts/constants.py checks that.
"""

from unittest.mock import patch

import numpy as np
import pytest

from scfo_gym import Noise, Optimizer
from scfo_gym.shields.checks.learned import check, wariness
from scfo_gym.shields.checks.learned.failures import Failures

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
SIGMA, XS = 0.01, (0.1, 0.15, 0.2, 0.25, 0.3)
NOISE = Noise(sigma=SIGMA)


def told(rows, noise=NOISE):
    """Return an optimizer of one input that knows rows of (input, objective, constraint)."""
    optimizer = Optimizer([0], [1], [rows[0][0]], "learn", noise=noise)
    for x, objective, constraint in rows:
        optimizer.tell([x], objective, [constraint])
    return optimizer


def line(xs=XS):
    """Return readings of a plant whose limit lies at 0.8. No two are equal, as under noise."""
    return [(x, 1e-7 * k - x, x - 0.8 + 1e-7 * k) for k, x in enumerate(xs)]


def margin(optimizer, x):
    mean, _, upper = optimizer.predict([x])[:, 0, 1]
    return upper - mean


def doubts(optimizer):
    return [(suspect.experiment, suspect.why) for suspect in optimizer.suspects]


def after(events):
    """Return the wariness after readings that were calm, strayed, broke a limit, or were worse."""
    state, zeros = wariness.Wariness(np.ones(2), np.zeros(2, int)), np.zeros(2)
    for event in events:
        strayed, broke = (np.array([False, event == kind]) for kind in ("strayed", "broke"))
        test = wariness.Test(zeros, np.zeros((3, 2)), zeros, 5.0 * strayed, strayed, broke)
        state = state.after(test, astray=event == "worse")
    return state


def walls(lost, before, runs):
    """Return the walls beyond good runs from 0 to 0.3, with ``before`` of them before each loss."""
    good = np.linspace(0, 0.3, runs)[:, None]
    return Failures(good, np.array(lost)[:, None], np.full(len(lost), before), runs)


def is_open(failures, x):
    return bool((failures(np.array([[x]])) <= 0).all())


def test_steps_shorten_after_bad_news_and_most_after_a_broken_limit():
    """wariness.SHRINK, wariness.ASTRAY"""
    calm, worse, strayed, broke = (after([x]).reach for x in ("calm", "worse", "strayed", "broke"))
    assert broke < strayed < calm and worse < calm


def test_a_surprise_widens_its_own_band_and_no_other():
    """wariness.WIDEN"""
    objective, constraint = after(["strayed"]).widening
    assert constraint > 1.1 * objective


def test_a_long_run_of_surprises_is_got_over():
    """wariness.LEAST, wariness.RECOVER, wariness.WIDEST, wariness.FADE"""
    shaken, soon, later = (after(["strayed"] * 100 + ["calm"] * calm) for calm in (0, 60, 300))
    assert shaken.widening[1] < 100 and soon.reach > 0.5 and later.widening[1] < 1.3


def test_a_limit_that_broke_keeps_a_wider_band_for_good():
    """wariness.SCAR"""
    assert after(["broke"] + ["calm"] * 100).widening[1] > 1.1


def test_the_search_stops_once_a_limit_has_broken_again_and_again():
    """wariness.BREAKS"""
    optimizer = Optimizer([0] * 6, [1] * 6, [0.5] * 6, "learn", noise=0)
    optimizer.tell([0.5] * 6, 0.0, [-1.0])
    for u in 0.5 + 0.01 * np.eye(6):
        optimizer.tell(u, 0.0, [1.0])
    assert optimizer.suggest().held_back == "violations"


def test_a_reading_past_a_limit_by_its_noise_alone_is_no_break():
    """wariness.SURELY"""
    optimizer = told([(0.1, 0.0, -SIGMA), (0.11, -0.01, SIGMA)])
    assert not optimizer.contradictions


def test_a_mild_surprise_is_believed_and_a_large_one_is_repeated():
    """votes.SUSPECT"""
    mild, large = (told([*line(), (0.2, -0.2 - x * SIGMA, -0.6)]) for x in (4.3, 12))
    assert mild.contradictions and not mild.suspects
    assert doubts(large) == [(5, "open")] and large.ask() == 0.2


def test_an_exact_surprise_is_doubted_only_if_it_dwarfs_all_readings_before():
    """votes.GROSS"""
    kink, typo = (told([*line(), (0.31, -0.31 - x, -0.49)], noise=0) for x in (0.1, 30))
    assert kink.contradictions and not kink.suspects and doubts(typo) == [(5, "open")]


def test_a_repeat_that_was_passed_over_is_not_asked_for_ever():
    """votes.FRESH"""
    optimizer = told([*line(), (0.12, -0.5, -0.68), *line(np.linspace(0.31, 0.4, 8))])
    assert doubts(optimizer) == [(5, "open")] and optimizer.ask() > 0.3


def test_a_broken_limit_is_repeated_only_where_it_was_well_known_to_hold():
    """votes.TIGHT"""
    for x, repeated in (0.22, True), (0.42, False):
        optimizer = told([*line(), (x, -x, 0.5), (0.1, -0.1, -0.701)])
        assert doubts(optimizer) == [(5, "open")] and (optimizer.ask() == x) == repeated


def test_two_readings_that_agree_overrule_an_earlier_one():
    """votes.APART"""
    optimizer = told([*line(), (0.2, -0.2001, 0.301), (0.2, -0.2002, 0.302)])
    assert doubts(optimizer) == [(5, "changed")] and optimizer.predict([0.2])[2, 0, 1] > 0


def test_equal_readings_show_a_frozen_analyser_unless_its_digits_are_coarse():
    """votes.RUN, votes.FLUKE"""
    for stuck, frozen in (-0.5004, True), (-0.5, False):
        values = [-0.51, -0.49] + [stuck] * 3
        optimizer = told([(x, -x, value) for x, value in zip(XS, values, strict=True)])
        assert (optimizer.suggest().held_back == "frozen") == frozen


def test_noise_is_estimated_from_several_repeats_before_any_step():
    """check.REPEATS"""
    assert told([(0.1, 0.0, -0.5), (0.1, 0.001, -0.501)], "estimate").ask() == 0.1


def test_noise_from_few_repeats_is_taken_to_be_larger_than_they_show():
    """noise.UNLUCKY"""
    readings = -0.5 + SIGMA * np.array([1, -1, 0.5, -0.5])
    estimated, stated = (
        margin(told([(0.1, y, y) for y in readings], noise), 0.1)
        for noise in ("estimate", Noise(sigma=readings.std(ddof=1)))
    )
    assert estimated > 1.3 * stated


def test_repeats_that_scatter_far_more_overrule_the_stated_noise():
    """noise.REFUTES"""
    errors = np.array([0, 2, -2, 3, -3, 4, -4, 4.1, -4.1, 4.2, -4.2])
    wide, calm = (
        margin(told([(0.1, 1e-3 * x, -0.5 + size * x) for x in errors]), 0.1)
        for size in (SIGMA, 0.1 * SIGMA)
    )
    assert wide > 2.5 * calm


def test_noise_elsewhere_does_not_blur_a_quiet_place():
    """noise.LOCAL"""
    errors, places = np.sin(2.0 * np.arange(10)), [(0.1, 0.002), (0.9, 0.2)]
    rows = [(x, x + size * e, size * e - 1) for x, size in places for e in errors]
    width = margin(told(rows, "estimate"), 0.1)
    assert width < 0.02


def test_surprises_call_for_a_repeat_if_no_noise_was_stated():
    """check.DOUBTED"""
    surprises = (0.35, -0.352, -0.45), (0.4, -0.404, -0.39), (0.45, -0.53, -0.33)
    optimizer = told([*line(), *surprises], noise=None)
    assert optimizer.ask() == optimizer.operating_point


def test_readings_that_look_like_noise_call_for_a_repeat():
    """posterior.ROUGH"""
    optimizer = Optimizer([0, 0], [1, 1], [0.1, 0.1], "learn")
    for k, x in enumerate([0.1, 0.11, 0.12, 0.13, 0.14, 0.15]):
        optimizer.tell([x, 0.1], (-1) ** k, [-1.0])
    assert (optimizer.ask() == optimizer.operating_point).all()


def test_the_next_reading_is_taken_to_be_as_noisy_as_the_last_few():
    """check.LIKE"""
    optimizer = Optimizer([0], [1], [0.1], "learn")
    for k, sigma in enumerate([0.001] * 16 + [0.1] * 8):
        error = 1e-4 * np.sin(k)
        optimizer.tell([XS[k % 2]], error, [error - 1], sigma=[sigma, sigma])
    optimizer.tell([0.1], 0.05, [-0.95])
    assert not optimizer.contradictions


def test_bands_widen_while_the_search_lingers_and_tiny_gains_are_lingering():
    """check.LINGER, check.LINGERING, check.REAL"""
    xs = [0.1, *(0.3 + 1e-4 * np.arange(7))]
    # The last gains are the same in both, but only in the first has a large one come before.
    lingering, gaining = (
        margin(told([(x, -max(x, level), x - 0.8) for x in xs], 0), 0.6) for level in (0, 0.3)
    )
    assert lingering > 1.1 * gaining


def test_a_long_log_is_fitted_now_and_then():
    """check.LONG, check.AGEING"""
    optimizer = told(line([0.1, 0.2] * 105))
    with patch.object(check, "Posterior", wraps=check.Posterior) as fits:
        for x, objective, constraint in line([0.1, 0.2] * 30):
            optimizer.tell([x], objective, [constraint])
    assert 0 < fits.call_count < 30


def test_one_lost_run_makes_no_wall_and_two_leave_part_of_the_way_open():
    """failures.TOGETHER, failures.SHARES"""
    assert is_open(walls([0.5], 10, 10), 0.6)
    two = walls([0.5, 0.52], 10, 10)
    assert is_open(two, 0.34) and not is_open(two, 0.49)


def test_a_wall_of_two_losses_is_tried_again_since_they_may_be_chance():
    """failures.CHANCE, failures.PATIENCE"""
    assert is_open(walls([0.5, 0.52], 30, 50), 0.6)


def test_a_wall_from_the_first_runs_is_soon_tried_again():
    """failures.EARLY"""
    lost = [0.5, 0.51, 0.52, 0.53]
    assert is_open(walls(lost, 2, 14), 0.6) and not is_open(walls(lost, 30, 42), 0.6)


def test_losses_among_good_runs_make_a_wall_more_likely_to_be_chance():
    """failures.SHY"""
    beyond, among = [0.5, 0.51, 0.52], [0.11, 0.16, 0.21, 0.26, 0.13]
    assert is_open(walls(beyond + among, 30, 40), 0.6) and not is_open(walls(beyond, 30, 40), 0.6)


def test_losses_among_good_runs_wall_off_none_of_them():
    """failures.INSIDE"""
    rng = np.random.default_rng(0)
    good = rng.uniform(size=(20, 2))
    lost = rng.dirichlet(np.ones(20), 12) @ good
    assert (Failures(good, lost, np.full(12, 20), 20)(good) <= 0).all()


def test_a_loss_costs_no_more_for_all_the_losses_before_it():
    """check.REMEMBERED"""
    optimizer = told(line())
    with patch.object(check, "Failures", wraps=Failures) as mapped:
        for x in np.linspace(0.9, 0.5, 70):
            optimizer.tell([x], None)
    assert len(mapped.call_args.args[1]) < 70


def test_rounding_in_a_flat_objective_is_not_taken_for_noise():
    """posterior.ROUNDING"""
    xs = [0.1, 0.2, *np.linspace(0.3, 0.36, 7)]
    optimizer = told([(x, 1 + 1e-13 * (-1) ** k, x - 0.8) for k, x in enumerate(xs)], noise=None)
    assert optimizer.suggest().status != "held"
