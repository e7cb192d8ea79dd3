"""What the learned shield's constants buy in its bands, and in the input that it calls best.

Each docstring names those without which the test fails; scripts/constants.py checks that.
"""

import numpy as np
import pytest

from scfo_gym import Noise, Optimizer, Problem

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
SIGMA = 0.01
NOISE = Noise(sigma=SIGMA)
EVEN, UNEVEN = [0.1, 0.15, 0.2, 0.25, 0.3], [0.1, 0.12, 0.14, 0.3]


def told(inputs, constraint, noise=NOISE, objective=lambda u: -u[0], box=(0, 1), **options):
    """Return an optimizer that knows a plant at these inputs. No two readings are quite equal."""
    inputs = np.reshape(inputs, (len(inputs), -1)).astype(float)
    lower, upper = np.outer(box, np.ones(inputs.shape[1]))
    optimizer = Optimizer(lower, upper, inputs[0], "learn", noise=noise, **options)
    for k, u in enumerate(inputs):
        error = 1e-7 * np.sin(k) * bool(noise)
        optimizer.tell(u, objective(u) + error, [constraint(u) + error])
    return optimizer


def band(optimizer, *u):
    """Return the constraint's mean, lower and upper bound."""
    return optimizer.predict(u)[:, 0, 1]


def upper(optimizer, *u):
    return band(optimizer, *u)[2]


def margin(optimizer, *u):
    return upper(optimizer, *u) - band(optimizer, *u)[0]


def line(u, slope=1.0):
    return slope * u[0] - 0.8


def runaway(limit, fold, slack=1.0):
    return lambda u: slack * np.expm1((u[0] - limit) / fold)


def bent(curvature):
    """Return a constraint that is straight up to 0.3, and bends upwards from there."""
    return lambda u: 0.5 * u[0] - 0.3 + curvature * max(u[0] - 0.3, 0) ** 2


def family(constraint, low, high, inputs=1):
    """Return the plants with ``constraint(u, p)``, for a parameter from ``low`` to ``high``."""
    box = [0] * inputs, [1] * inputs, [0.1] * inputs
    ranges = {"parameters": [(low + high) / 2], "parameter_range": ([low], [high])}
    return Problem.from_function(lambda u, p: (-u[0], [constraint(u, p[0])]), *box, **ranges)


def test_a_band_holds_the_truth_though_a_reading_was_lucky():
    """check.RISK"""
    assert upper(told([0.1], lambda u: line(u) - 1.8 * SIGMA), 0.1) > line([0.1])


def test_the_plant_is_left_further_from_a_limit_than_an_experiment_may_go():
    """posterior.LASTING"""
    optimizer = told([0.1, 0.3, 0.5, 0.6, 0.7, 0.75, 0.78, 0.79], line, risk=0.3)
    assert upper(optimizer, 0.79) < 0 and line(optimizer.best().input) < -1.5 * SIGMA


def test_one_lucky_reading_does_not_make_its_input_the_best():
    """posterior.REPEATED"""
    xs = [0.1, 0.4, 0.7, *np.linspace(0.76, 0.84, 12), 0.803]
    optimizer = told(xs, lambda u: line(u) - 0.04 * (u[0] == 0.803), risk=0.05)
    assert line(optimizer.best().input) < 0


def test_the_best_input_may_lie_between_a_safe_site_and_a_better_one():
    """operating.BETWEEN, operating.BETTER"""
    (best,) = told([0.1, 0.3, 0.5, 0.65, 0.82], line).best().input
    assert 0.68 < best < 0.8


def test_of_two_inputs_that_read_about_alike_the_well_known_one_is_best():
    """operating.WARY"""
    optimizer = told([0.2] * 30 + [0.7], lambda u: -1, objective=lambda u: -0.002 * u[0])
    (best,) = optimizer.best().input
    assert best < 0.45


def test_a_flat_constraint_is_not_trusted_far_from_its_readings():
    """posterior.STEEP"""
    assert upper(told([0.1, 0.102], lambda u: -1.0, noise=0), 0.9) > 0
    assert upper(told([[0.1, 0.1], [0.5, 0.5]], lambda u: -1.0), 0.1, 0.5) > 0


def test_the_band_of_exact_readings_holds_a_bend_beyond_them():
    """posterior.SHARP"""
    plant = bent(1.1)
    optimizer = told([0.1, 0.2, 0.3], plant, 0)
    assert upper(optimizer, 0.35) > plant([0.35])


def test_sites_that_nearly_coincide_leave_the_band_sound():
    """processes.JITTER"""
    optimizer = told([0.1, 0.3, *(0.2 + 1e-6 * np.arange(10))], lambda u: np.sin(3 * u[0]) - 2, 0)
    _, low, high = band(optimizer, 0.25)
    assert low < np.sin(0.75) - 2 < high and not optimizer.contradictions


def test_a_huddle_of_sites_does_not_crowd_out_the_far_ones():
    """posterior.HUDDLED"""

    def wave(u):
        return np.sin(6 * u[0]) - 2

    optimizer = told([0.1, 0.3, *(0.7 + 1e-5 * np.arange(20))], wave, 0)
    miss = abs(band(optimizer, 0.1)[0] - wave([0.1]))
    assert miss < 0.05


def test_an_input_that_spans_decades_may_act_through_its_logarithm():
    """posterior.WIDE"""
    optimizer = told([1, 2, 4, 8, 16], lambda u: np.log(u[0]) - 5, 0, box=(1, 100))
    miss = abs(band(optimizer, 32)[0] - (np.log(32) - 5))
    assert miss < 0.05


def test_thin_data_are_stretched_to_show_a_steep_bend():
    """posterior.THIN"""

    def trough(u):
        return np.sin(60 * (u[1] - 0.5)) + u[0] - 3

    inputs = np.random.default_rng(0).uniform([0.1, 0.48], [0.9, 0.52], (24, 2))
    optimizer = told(inputs[:14], trough, 0)
    miss = max(abs(band(optimizer, *u)[0] - trough(u)) for u in inputs[14:])
    assert miss < 0.2


def test_readings_along_a_line_speak_for_inputs_a_hair_beside_it():
    """posterior.THINNEST"""
    optimizer = told([[x, 0.5] for x in np.linspace(0.1, 0.6, 10)], line, 0)
    assert upper(optimizer, 0.3, 0.5 + 1e-5) < 0


def test_what_was_learned_under_one_condition_serves_another_if_it_hardly_matters():
    """posterior.INERT"""
    optimizer = Optimizer([0], [1], [0.1], "learn", noise=0, conditions=(0, 1))
    for k, x in enumerate(np.linspace(0.1, 0.7, 9)):
        optimizer.tell([x], -x, [np.sin(8 * x) - 2], conditions=[0.5 + 0.3 * np.sin(2.5 * k)])
    mean, _, high = optimizer.predict([0.4], conditions=[0.9])[:, 0, 1]
    assert mean == pytest.approx(np.sin(3.2) - 2, abs=0.1) and high < 0


def test_the_first_noisy_readings_are_taken_as_nearly_linear():
    """posterior.EARLY"""
    assert upper(told([0.1, 0.17], lambda u: u[0] - 0.39), 0.24) < 0


def test_many_noisy_readings_leave_room_for_a_bend():
    """posterior.LATE, posterior.GROWN"""
    plant = bent(12)
    assert upper(told(np.linspace(0.1, 0.3, 14), plant), 0.35) > plant([0.35])


def test_a_few_clear_readings_leave_room_for_a_bend():
    """posterior.CLEARLY"""
    plant = bent(1.3)
    optimizer = told([0.1, 0.2, 0.3], plant, Noise(sigma=5e-4))
    assert upper(optimizer, 0.35) > plant([0.35])


def test_a_line_is_followed_far_and_a_wave_closely():
    """processes.LENGTHS"""
    assert margin(told(np.linspace(0.1, 0.7, 6), line, 0), 0.9) < 0.02
    wave = told(np.linspace(0.1, 0.7, 20), lambda u: np.sin(40 * u[0]) - 2, 0)
    assert band(wave, 0.4)[0] == pytest.approx(np.sin(16) - 2, abs=0.03)


def test_a_parabola_is_known_beyond_its_readings():
    """processes.POWERS"""
    optimizer = told(np.linspace(0.1, 0.3, 6), lambda u: (u[0] - 0.2) ** 2 - 0.02, 0)
    assert margin(optimizer, 0.4) < 2e-3


def test_few_readings_are_taken_to_be_of_a_smooth_plant():
    """processes.USUAL, processes.SHORT"""
    assert upper(told([0.1, 0.3, 0.5], lambda u: u[0] - 0.75, 0), 0.6) < 0


def test_a_flat_constraint_may_have_begun_to_grow_beneath_its_noise():
    """runaways.HIDDEN, runaways.FOLD"""
    optimizer = told(EVEN, lambda u: -0.3)
    assert upper(optimizer, 0.35) < 0 < upper(optimizer, 0.5)


def test_neither_three_readings_of_a_line_nor_evenly_rising_ones_are_a_runaway():
    """runaways.RUN, runaways.SKEWED"""
    assert upper(told([0.1, 0.12, 0.3], line), 0.4) < 0
    assert upper(told(EVEN, lambda u: 0.5 * line(u)), 0.38) < 0


def test_a_runaway_leaves_room_for_a_short_step():
    """runaways.BENEATH, runaways.CLEAR"""
    assert upper(told(EVEN, runaway(0.4, 0.06), 0), 0.31) < 0
    assert upper(told(EVEN, runaway(0.4, 0.03)), 0.36) < 0


def test_a_runaway_counts_though_a_smooth_rise_fits_a_little_better():
    """runaways.DOUBT"""
    assert upper(told(UNEVEN, runaway(0.35, 0.03, 0.3)), 0.38) > 0


def test_a_line_that_looks_like_a_runaway_by_chance_allows_a_step_towards_its_limit():
    """runaways.DOUBTFUL, runaways.SPARED"""
    assert upper(told(UNEVEN, lambda u: u[0] - 0.45), 0.335) < 0


def test_a_rise_just_above_the_noise_may_grow_faster_than_it_has():
    """runaways.RISEN"""
    assert upper(told(EVEN, runaway(0.4, 0.03)), 0.415) > 0


def test_a_rise_far_above_the_noise_is_taken_at_its_own_rate():
    """runaways.RESOLVED"""
    assert upper(told(EVEN, runaway(0.4, 0.1, 2)), 0.347) < 0


def test_a_runaway_may_be_steep_across_the_line_of_its_readings():
    """runaways.STEEP"""
    assert upper(told([[x, x] for x in EVEN], runaway(0.4, 0.03)), 0.3, 0.2) > 0


def test_a_runaway_grows_from_where_the_sites_end_though_within_their_box():
    """runaways.SEEN"""
    inputs = [[0.1, 0.2], [0.16, 0.2], [0.16, 0.26], [0.25, 0.25], [0.4, 0.2], [0.2, 0.4]]
    optimizer = told(inputs, lambda u: 0.06 * np.exp((sum(u) - 0.6) / 0.05) - 0.3)
    assert upper(optimizer, 0.3, 0.3) < 0 < upper(optimizer, 0.38, 0.38)


def test_a_reading_too_large_for_the_fit_leaves_the_bands_finite():
    """prior.LARGEST"""
    optimizer = told([0.1, 0.2, 0.3, 0.4], lambda u: 1e200 if u[0] > 0.35 else line(u), 0)
    assert np.isfinite(optimizer.predict([0.25])).all()


def test_a_plant_may_differ_from_a_model_that_has_fitted_so_far():
    """prior.MISMATCH"""
    optimizer = told([0.1, 0.102], line, 0, model=lambda u: (-u[0], [line(u)]))
    assert upper(optimizer, 0.3) > line([0.3], slope=1.3)


def test_a_familys_member_is_found_from_a_few_readings():
    """family.SPREAD, family.EXACT, family.DIFFERENCE"""

    def wave(u, p=8):
        return np.sin(p * u[0]) - 2

    optimizer = told([0.1, 0.3, 0.5], wave, 0, model=family(wave, 0, 12))
    assert band(optimizer, 0.9)[0] == pytest.approx(wave([0.9]), abs=0.02)


def test_a_family_that_fits_exactly_leaves_some_doubt_along_an_input_that_it_ignores():
    """family.CLOSE"""
    optimizer = told([[x, 0.1] for x in EVEN], line, 0, model=family(line, 0.5, 1.5, inputs=2))
    assert margin(optimizer, 0.3, 0.5) > 0.01


def test_a_change_that_only_the_family_predicts_stays_in_some_doubt():
    """family.UNSEEN, family.TESTED"""

    def model(u, p=1.0):
        return line(u, p) + 30 * u[0] ** 2

    optimizer = told([0.1, 0.11, 0.12], model, 0, model=family(model, 0.5, 1.5))
    assert margin(optimizer, 0.7) > 0.03 * (model([0.7]) - model([0.12]))


def test_a_family_that_does_not_fit_speaks_for_no_new_direction():
    """family.FAR"""
    wrong = family(line, 0.5, 1.5, inputs=2)
    optimizer = told([[x, 0.1] for x in EVEN], lambda u: line(u, -1), 0, model=wrong)
    made = optimizer.suggest([0.3, 0.9])
    assert made.on_trust


def test_a_family_need_only_hold_near_the_operating_point():
    """family.USED"""
    xs, model = [0.1, 0.12, 0.14, *np.linspace(0.5, 0.6, 30)], family(line, 0.5, 1.5)
    optimizer = told(xs, lambda u: line(u) - 0.5 * (u[0] < 0.3), Noise(sigma=1e-3), model=model)
    assert margin(optimizer, 0.9) < 2.5
