"""What the learned shield's constants buy in the length and the choice of its steps.

Each docstring names those without which the test fails; scripts/constants.py checks that.
"""

from unittest.mock import patch

import numpy as np
import pytest

from scfo_gym import Noise, Optimizer
from scfo_gym.shields.checks.learned.posterior import Posterior
from scfo_gym.shields.core.suggestion import LITTLE_LEFT

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
SIGMA = 0.01
NOISE = Noise(sigma=SIGMA)
XS = [0.1, 0.3, 0.5, 0.6, 0.7]
SPREAD = [[0.1, 0.2], [0.3, 0.2], [0.2, 0.4], [0.4, 0.4], [0.5, 0.3], [0.3, 0.55], [0.5, 0.45]]


def told(inputs, plant, noise=0, box=(0, 1), **options):
    """Return an optimizer that knows a plant at these inputs. No two readings are quite equal."""
    inputs = np.reshape(inputs, (len(inputs), -1)).astype(float)
    lower, upper = np.outer(box, np.ones(inputs.shape[1]))
    optimizer = Optimizer(lower, upper, inputs[0], "learn", noise=noise, **options)
    for k, u in enumerate(inputs):
        values = np.add(plant(u), 1e-7 * np.sin(k) * bool(noise))
        optimizer.tell(u, values[0], values[1:])
    return optimizer


def drive(optimizer, plant, count, sigma=0.0, target=None):
    """Return the suggestions, and the true values at them."""
    rng, made, values = np.random.default_rng(0), [], []
    for _ in range(count):
        made.append(optimizer.suggest(target))
        values.append(np.array(plant(made[-1].input)))
        read = values[-1] + sigma * rng.normal(size=len(values[-1]))
        optimizer.tell(made[-1].input, read[0], read[1:])
    return made, np.array(values)


def ramp(slope, slack, axes=slice(None)):
    """Return a plant with this slack in the middle of the box, and less either way."""
    return lambda u: [0.0, slope * np.abs(u - 0.5)[axes].sum() - slack]


def line(u):
    return [-u[0], u[0] - 0.8]


def valley(u):
    return [(u[0] - 0.6) ** 2]


def bowl(u):
    """Its optimum is 0.08 at (0.6, 0.4), on the constraint."""
    return [(u[0] - 0.8) ** 2 + (u[1] - 0.6) ** 2, u[0] + u[1] - 1]


def downhill(u):
    return [-u[0]]


def test_the_first_exact_step_is_short_enough_for_a_steep_constraint():
    """safe_set.FIRST_EXACT"""
    plant = ramp(50, 1)
    assert plant(told([0.5], plant).ask())[1] < 0


def test_the_first_noisy_step_is_long_enough_to_tell_and_never_very_long():
    """safe_set.FIRST_NOISY"""
    assert abs(told([0.5], ramp(0, 0.1), NOISE).ask()[0] - 0.5) > 0.004
    assert abs(told([0.5], downhill, NOISE).ask()[0] - 0.5) < 0.2


def test_a_first_step_is_shorter_from_a_start_near_a_limit():
    """safe_set.SWING"""
    plant = ramp(0.45, 0.02, axes=1)
    assert plant(told([[0.5, 0.5], [0.49, 0.5]], plant, NOISE).ask())[1] < 0


def test_a_first_step_is_shorter_once_any_function_has_shown_itself_steep():
    """safe_set.ALIKE"""
    inputs = [[0.5, 0.5], [0.49, 0.5]]
    steep, gentle = (
        abs(told(inputs, lambda u, k=k: [k * u[0], -0.08], NOISE).ask()[1] - 0.5) for k in (30, 1)
    )
    assert steep < 0.5 * gentle


def test_a_first_step_is_no_longer_than_it_takes_to_show_a_slope():
    """safe_set.PLAIN"""
    plant = ramp(200, 5, axes=1)
    assert plant(told([[0.5, 0.5], [0.49, 0.5]], plant, NOISE).ask())[1] < 0


def test_the_very_first_step_spans_several_steps_of_a_coarse_resolution():
    """safe_set.GRAINS"""
    step = abs(told([0.5], ramp(0, 0.1), NOISE, resolution=0.01).ask()[0] - 0.5)
    assert step > 0.015


def test_a_move_too_small_to_show_a_slope_makes_no_direction_known():
    """safe_set.TRIED"""
    plant = ramp(50, 1)
    found = told([0.5, 0.5 + 1e-7], plant, NOISE).suggest()
    assert found.on_trust and plant(found.input)[1] < 0


def test_a_lower_risk_shortens_the_steps_on_trust():
    """safe_set.USUAL"""
    usual, wary = (
        abs(told([0.5], ramp(0, 0.1), NOISE, risk=risk).ask()[0] - 0.5) for risk in (None, 1e-5)
    )
    assert wary < 0.6 * usual


def test_one_short_step_opens_the_way_for_a_long_one():
    """safe_set.JUMP"""
    assert told([0.1, 0.102], downhill).ask() > 0.15


def test_steps_grow_with_the_data_but_never_cross_the_box():
    """safe_set.GROWTH, safe_set.LONGEST"""
    (x,) = told(np.linspace(0, 0.3, 5), downhill).ask()
    assert 0.55 < x < 0.97


def test_an_input_that_spans_decades_sinks_by_factors():
    """safe_set.SINK"""
    (x,) = told([80, 60, 40, 20], lambda u: [u[0]], box=(0.1, 100)).ask()
    assert 7 < x < 20


def test_a_first_step_near_the_low_end_of_decades_is_a_small_factor():
    """posterior.FOLDS"""
    (x,) = told([0.2], ramp(0, 0.1), NOISE, box=(0.1, 100)).ask()
    assert 0.15 < x < 0.26


def test_a_first_step_uses_a_safe_share_of_the_slack_at_the_steepest_slope_seen():
    """first_steps.CAREFUL"""
    plant = ramp(2000, 1)
    assert plant(told([[0.5, 0.5], [0.4999, 0.5]], plant).ask())[1] < 0


def test_a_first_step_sets_out_from_a_site_with_slack_to_spare():
    """first_steps.DEEP"""

    def plant(u):
        return [-u[0], u[0] - 0.8 + 20 * abs(u[1] - 0.5)]

    found = told([[x, 0.5] for x in (0.1, 0.3, 0.5, 0.7999)], plant).suggest()
    assert found.input[1] != 0.5 and plant(found.input)[1] < 0


def test_a_first_step_is_shortened_where_a_known_bound_is_in_its_way():
    """first_steps.SHARES"""
    known = {"g1": {"slope": [700, 700]}}
    assert told([[0.5, 0.5], [0.5001, 0.5]], ramp(1, 1), known=known).ask()[1] != 0.5


def test_after_many_runs_of_one_input_another_is_tried():
    """planner.AGAIN"""
    optimizer = told([0.9, 0.95], lambda u: [-0.2 * u[0]], NOISE)
    made = drive(optimizer, lambda u: [-0.2 * u[0]], 10, SIGMA)[0]
    assert np.ptp([found.input[0] for found in made]) > 5e-4  # a hair's breadth is one more repeat


def test_a_step_stays_clear_of_a_limit_that_it_knows_well():
    """planner.BARRIER"""
    optimizer = told(XS, line, Noise(sigma=1e-4))
    assert 0.72 < optimizer.ask()[0] < 0.79


def test_a_step_to_a_target_at_a_limit_leaves_some_slack():
    """planner.KEEP"""
    assert 0.75 < told([[x, 0.5] for x in XS], line).ask([0.7999, 0.5])[0] < 0.799


def test_an_exact_search_ends_once_the_gain_is_negligible():
    """planner.NEGLIGIBLE"""
    assert told([0.1, 0.3, 0.5, 0.7, 0.9, 0.6002], valley).suggest().status == "converged"


def test_a_noisy_search_rests_once_the_gain_is_faint_but_still_probes_now_and_then():
    """planner.FAINT, planner.SELDOM"""
    optimizer, statuses = told([0.1, 0.3, 0.5, 0.7, 0.9] + [0.6] * 9, valley, NOISE), []
    for k in range(10):
        statuses.append(optimizer.suggest().status)
        optimizer.tell([0.6], 1e-6 * np.cos(k))
    assert 5 <= statuses.count("converged") < len(statuses)


def test_a_stalled_search_does_not_say_that_little_is_left_while_much_may_be():
    """planner.LITTLE"""
    found = told([0.55, 0.65] + [0.6] * 20, valley, NOISE).suggest()
    assert found.gain_left[1] > SIGMA and found.held_back not in LITTLE_LEFT


def test_an_exact_search_of_many_inputs_does_not_probe_away_its_experiments():
    """safe_set.ROOMY"""

    def plant(u):  # problem 110 of Hock and Schittkowski, whose least value is −45.778
        return [(np.log(u - 2) ** 2 + np.log(10 - u) ** 2).sum() - u.prod() ** 0.2]

    optimizer = Optimizer([2.001] * 10, [9.999] * 10, [9] * 10, "learn")
    made, values = drive(optimizer, plant, 36)
    assert sum(found.status == "probe" for found in made) < 24 or values.min() < -45.6


def test_a_step_goes_most_of_the_way_to_a_limit_that_it_knows_well():
    """program.DIFFERENCE"""
    assert 0.778 < told(XS, line).ask()[0] < 0.8


def test_a_plan_is_not_polished_past_all_use():
    """program.ACCURACY"""
    optimizer = told(SPREAD, bowl)
    with patch.object(Posterior, "predict", autospec=True, side_effect=Posterior.predict) as calls:
        optimizer.ask()
    assert 0 < calls.call_count < 55


def test_the_gain_left_allows_for_a_better_input_that_the_noise_hides():
    """outlook.HOPE"""
    optimizer = told([0.54, 0.55, 0.56], lambda u: [0.0], NOISE)
    assert optimizer.suggest().gain_left[1] > 0.3 * SIGMA


def test_the_gain_left_does_not_count_on_what_may_lie_far_from_the_data():
    """outlook.NEAR"""
    assert told(np.linspace(0.4, 0.6, 9), lambda u: [0.0], NOISE).suggest().gain_left[1] < 4 * SIGMA


def test_the_gain_left_reaches_beyond_the_next_step_while_the_objective_still_falls():
    """outlook.BEYOND, outlook.EDGE"""
    found = told([0.0, 0.02, 0.04, 0.06], downhill).suggest()
    assert found.gain_left[1] > 1.5 * (found.input[0] - 0.06)


def test_a_target_across_the_known_direction_is_not_followed_on_that_line():
    """targets.ALIGNED"""
    found = told([[0.1, 0.1], [0.102, 0.1]], downhill).suggest([0.4, 0.9])
    assert found.input[1] > 0.1 and found.input[0] < 0.11


def test_a_far_target_is_approached_as_far_as_is_safe():
    """targets.SHARES"""
    x, y = told([[0.1, 0.1], [0.102, 0.102]], downhill).ask([0.9, 0.9])
    assert x > 0.13 and y == pytest.approx(x)


def test_a_line_that_pays_little_more_is_left():
    """targets.PAYS"""
    inputs = [[x, 0.5] for x in (0.1, 0.2, 0.3, 0.4, 0.48)]
    u = told(inputs, lambda u: [(u[0] - 0.5) ** 2]).ask([0.52, 0.5])
    assert u[1] != 0.5


def test_at_the_outset_a_far_target_is_followed_uphill_and_a_near_one_is_not():
    """targets.JOURNEY, targets.FAR"""
    optimizer = told([[0.1, 0.5], [0.102, 0.5], [0.25, 0.5]], lambda u: [u[0]])
    assert optimizer.ask([0.9, 0.5])[0] > 0.3 and optimizer.ask([0.32, 0.5])[0] < 0.26


def test_a_journey_that_a_limit_slows_to_a_crawl_is_given_up():
    """targets.STRIDE"""
    optimizer = told([[0.1, 0.5], [0.102, 0.5]], lambda u: [u[0], u[0] - 0.13])
    assert optimizer.ask([0.9, 0.5])[1] != 0.5


def test_three_readings_that_differ_by_less_than_their_noise_do_not_end_the_look_elsewhere():
    """safe_set.OPTIMISM"""
    assert abs(told([0.55, 0.6, 0.65], valley, NOISE).ask()[0] - 0.6) > 0.05


def test_an_exact_reading_is_not_repeated_a_hair_away():
    """safe_set.SAME"""
    inputs = [[0.1, 0.1], [0.2, 0.1], [0.1, 0.2], [0.5, 0.5], [0.9, 0.8], [1 - 1e-11, 1]]
    first, second = told(inputs, lambda u: [-u.sum()]).ask_many(2)
    assert np.abs(first - second).max() > 1e-10


def test_sites_that_lie_on_a_limit_do_not_spoil_the_next_step():
    """planner.SHALLOW"""
    u = told([*SPREAD, [0.3, 0.7 - 1e-9], [0.7, 0.3 - 1e-9]], bowl).ask()
    assert u == pytest.approx([0.6, 0.4], abs=0.02)


def test_a_step_that_a_setting_error_makes_unsafe_is_shortened_and_not_dropped():
    """planner.SHORTER"""
    assert told([0.1, 0.3, 0.5], line, setting_error=0.03).ask() > 0.585


def test_the_probes_of_a_batch_stay_near_a_low_objective():
    """planner.GREED, planner.RADII"""
    assert max(valley(u)[0] for u in told(XS, valley, NOISE).ask_many(3)) < 0.04


def test_a_search_that_stalls_before_an_obstacle_probes_in_different_places_by_turns():
    """planner.ROAM, planner.WORTH"""

    def plant(u):
        return [(u[0] - 0.9) ** 2 + (u[1] - 0.5) ** 2, 0.04 - ((u - 0.5) ** 2).sum()]

    inputs = [[0.1, 0.5], [0.15, 0.55], [0.15, 0.45], [0.25, 0.5], [0.28, 0.53], [0.28, 0.47]]
    asked = [
        told([*inputs, [0.298, 0.5], *inputs[:1] * repeats], plant, Noise(sigma=1e-3)).ask()
        for repeats in range(1, 5)
    ]
    assert np.median(np.linalg.norm(np.diff(asked, axis=0), axis=1)) > 0.08
