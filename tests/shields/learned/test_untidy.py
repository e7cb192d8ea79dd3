"""The learned shield's statements on untidy plants, held against the plant's own values."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from scfo_gym import Bounds, Noise, NoSafeInput, Optimizer, Problem, make_env, plants
from scfo_gym.problems.optimum import find_optimum
from scfo_gym.shields.core.suggestion import LITTLE_LEFT

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
START, SIGMA, LEAST = [0.1, 0.2], np.array([0.005, 0.01]), 0.08
BOUNDS = Bounds([[1.1, 1.1]], [2, 2], [[0, 0]])
both = pytest.mark.parametrize("bounds", ["learn", BOUNDS], ids=["learned", "bounds"])


def bowl(u):
    return np.array([(u[0] - 0.8) ** 2 + (u[1] - 0.6) ** 2, u[0] + u[1] - 1])


def noisy(start=START, **options):
    return Optimizer([0, 0], [1, 1], start, "learn", noise=Noise(sigma=SIGMA), **options)


def drive(optimizer, count, plant=bowl, sigma=SIGMA, spoil=None, seed=0, **asked):
    """Return the suggestions, the true values there, and those at each best input before them."""
    rng, made, values, best = np.random.default_rng(seed), [], [], []
    for k in range(count):
        made.append(found := optimizer.suggest(**asked))
        values.append(plant(found.input))
        best.append(plant(optimizer.best().input))
        read = values[-1] + sigma * rng.normal(size=len(values[-1]))
        read = spoil(k, found.input, read) if spoil else read
        optimizer.tell(found.input, *([None] if read is None else [read[0], read[1:]]))
    return made, np.array(values), np.array(best)


def test_the_operating_point_is_safe_and_the_gain_left_holds_the_truth():
    made, values, best = drive(noisy(), 30)
    low, high = np.transpose([found.gain_left for found in made])
    left = best[:, 0] - LEAST
    assert best[:, 1].max() <= 0 and values[:, 1].max() < 2 * SIGMA[1]
    assert ((low <= left) & (left <= high)).mean() >= 0.9 and high[-1] < left[0] / 3
    assert left[9] < 0.4 * left[0] and left[-1] < 0.07 * left[0]


def test_a_start_near_a_limit_is_left_without_a_false_stop():
    made, values, best = drive(noisy([0.08, 0.9]), 35)
    gain = (best[0, 0] - best[:, 0]) / (best[0, 0] - LEAST)
    assert gain[-1] > 0.8 and values[:, 1].max() < 3 * SIGMA[1]
    assert all(
        x > 0.7 for x, found in zip(gain, made, strict=True) if found.held_back in LITTLE_LEFT
    )


def test_it_says_when_nothing_can_be_called_safe():
    optimizer = noisy([0.5, 0.49])
    optimizer.tell([0.5, 0.49], 0.1, [0.01])
    best = optimizer.best()
    assert best.on_trust and "No input can be called safe" in best.notes[-1]
    assert optimizer.suggest().held_back not in LITTLE_LEFT and best.gain_left[1] == np.inf


@pytest.mark.parametrize("error", [[-1.0, 0], [0, 0.12], [0, -0.12]], ids=["typo", "high", "low"])
def test_a_wrong_reading_is_repeated_outvoted_and_named(error):
    optimizer = noisy()
    made, _, best = drive(optimizer, 30, spoil=lambda k, u, y: y + np.multiply(error, k == 14))
    assert (
        made[14].input.tolist() in [x.input.tolist() for x in made[15:17]]
        and "history[14]" in made[15].notes[0]
    )
    assert [(x.experiment, x.why) for x in optimizer.suspects] == [(14, "outvoted")]
    assert best[:, 1].max() <= 0 and best[-1, 0] < LEAST + 0.04


@pytest.mark.parametrize("seed", range(3))
def test_steps_shorten_where_a_flat_constraint_turns_steep(seed):
    def burner(u):
        return np.array([u[1] ** 2 - u[0], 0.3 * np.expm1(20 * (u[0] - 0.7))])

    _, values, best = drive(noisy(), 22, burner, seed=seed)
    assert values[:, 1].max() < 10 * SIGMA[1] and best[-1, 0] < -0.55


def test_a_spike_just_past_a_limit_is_repeated_though_the_band_was_wide():
    optimizer = noisy([0.45, 0.45])
    for u in ([0.45, 0.45], [0.5, 0.45], [0.45, 0.5], [0.4, 0.45], [0.4, 0.4]):
        optimizer.tell(u, bowl(u)[0], bowl(u)[1:])
    mean, _, upper = optimizer.predict(spiked := [0.48, 0.32])[:, 0, 1]
    assert upper - mean > 5 * SIGMA[1]
    optimizer.tell(spiked, bowl(spiked)[0], [4 * SIGMA[1]])
    drive(optimizer, 3)
    assert [(x.experiment, x.why) for x in optimizer.suspects] == [(5, "outvoted")]


def test_after_an_upset_no_earlier_reading_makes_an_input_safe():
    optimizer = noisy()
    made, values, _ = drive(optimizer, 4)
    for _ in range(2):
        optimizer.tell(START, values[0, 0], [0.3])
    assert [(x.experiment, x.why) for x in optimizer.suspects] == [(4, "changed")]
    assert optimizer.best().on_trust and optimizer.suggest().on_trust
    assert (optimizer.predict([x.input for x in made])[2, :, 1] > 0).all()


def test_a_step_that_joins_two_harmless_moves_is_wary_of_a_runaway():
    optimizer = noisy()
    for u in ([0.1, 0.2], [0.16, 0.2], [0.16, 0.26], [0.25, 0.25], [0.4, 0.2], [0.2, 0.4]):
        optimizer.tell(u, -sum(u), [0.06 * np.exp((sum(u) - 0.6) / 0.05) - 0.3])
    _, _, upper = optimizer.predict([[0.3, 0.3], [0.38, 0.38]])[..., 1]
    assert upper[0] < 0 < upper[1]  # the second lies in the sites' box, and reads 1.17


def test_a_frozen_analyser_stops_the_search():
    def freeze(k, u, y):
        last.append(y[1] if k < 4 else last[-1])
        return np.array([y[0], last[-1]])

    last = []
    made, values, _ = drive(noisy(), 14, spoil=freeze)
    assert (made[-1].held_back, made[-1].culprits) == ("frozen", ("g1",)) and values[:, 1].max() < 0


def test_a_failing_region_is_remembered_and_chance_losses_are_not():
    made, _, best = drive(noisy(), 30, spoil=lambda k, u, y: None if u[0] > 0.45 else y)
    lost = sum(found.input[0] > 0.45 for found in made)  # 4 to 9, by the seed
    assert lost <= 9 and best[-1, 0] < 0.22
    _, _, best = drive(noisy(), 35, spoil=lambda k, u, y: None if k % 6 == 5 else y)
    assert best[-1, 0] < LEAST + 0.04


def test_repeats_do_not_wear_down_the_wall_before_a_failing_region():
    optimizer = noisy()
    for u in ([0.1, 0.2], [0.16, 0.2], [0.16, 0.26], [0.25, 0.3], [0.3, 0.3]):
        optimizer.tell(u, bowl(u)[0], bowl(u)[1:])
    for u in ([0.4, 0.3], [0.35, 0.3], [0.33, 0.3]):
        optimizer.tell(u, None)
    for _ in range(6):
        optimizer.tell([0.3, 0.3], 0.34, [-0.4])
    assert optimizer.ask([0.6, 0.3])[0] < 0.33


def test_the_best_input_follows_a_load():
    optimizer, rng, worst = noisy(conditions=(0, 0.2)), np.random.default_rng(0), -1
    for k in range(30):
        load = [0.1 + 0.1 * np.sin(k / 3)]
        best, u = optimizer.best(conditions=load), optimizer.ask(conditions=load)
        worst = max(worst, bowl(best.input)[1] + load[0] - best.on_trust)
        read = bowl(u) + np.append(0, load) + SIGMA * rng.normal(size=2)
        optimizer.tell(u, read[0], read[1:], conditions=load)
    low, high = (optimizer.best(conditions=[load]).input.sum() for load in (0.02, 0.18))
    assert worst <= 0 and 0.7 < high <= 0.82 < low <= 0.98


def test_noise_may_differ_by_region():
    optimizer, rng = Optimizer([0], [1], [0.1], "learn", noise="estimate"), np.random.default_rng(0)
    for x, sigma in [(0.1, 0.002), (0.2, 0.002), (0.9, 0.3)]:
        for _ in range(12):
            optimizer.tell([x], -x, [x - 0.22 + sigma * rng.normal()])
    best = optimizer.best()
    assert not best.on_trust and 0.19 < best.input[0] <= 0.22


def test_a_readings_own_deviation_weighs_it():
    means = []
    for sigma in (None, [0.005, 1.0]):
        optimizer = noisy()
        optimizer.tell(START, 0.65, [-0.7])
        optimizer.tell(START, 0.65, [-0.68], sigma=sigma)
        means.append(optimizer.predict(START)[0, 0, 1])
    assert means == pytest.approx([-0.69, -0.7], abs=1e-3)


@both
def test_a_retracted_row_is_as_if_never_told(bounds):
    twins = [Optimizer([0, 0], [1, 1], START, bounds) for _ in range(2)]
    for twin in twins:
        drive(twin, 4, sigma=0)
    with twins[0].watchdog.quiet():
        twins[0].tell([0.3, 0.3], -50.0, [-0.4])
    assert twins[0].retract(-1).objective == -50 and len(twins[0].history) == 4
    assert twins[0].ask().tolist() == twins[1].ask().tolist() and not twins[0].contradictions
    with pytest.raises(ValueError, match="one of the 4 experiments"):
        twins[0].retract(4)


@both
def test_a_match_is_met(bounds):
    optimizer = Optimizer([0, 0], [1, 1], START, bounds, match=0.3)
    _, values, best = drive(optimizer, 20, sigma=0)
    assert values[:, 1].max() <= 0 and best[-1, 0] == pytest.approx(0.3, abs=0.005)


@both
def test_a_nonlinear_rule_is_kept_and_reached(bounds):
    rule = NonlinearConstraint(lambda u: u @ u, -np.inf, 0.25)
    made, _, best = drive(Optimizer([0, 0], [1, 1], START, bounds, nonlinear=rule), 25, sigma=0)
    assert max(found.input @ found.input for found in made) <= 0.25 and best[-1, 0] < 0.26


@both
def test_leeway_is_for_experiments_and_never_for_the_operating_point(bounds):
    noise = Noise(sigma=SIGMA) if bounds == "learn" else SIGMA
    optimizer = Optimizer([0, 0], [1, 1], START, bounds, noise=noise, leeway=0.1)
    _, values, best = drive(optimizer, 30, sigma=SIGMA * (bounds == "learn"))
    assert values[:, 1].max() <= 0.1 and best[:, 1].max() <= 0 and best[-1, 0] < 0.13


@both
def test_inputs_can_be_held_or_shared(bounds):
    optimizer = Optimizer([0, 0], [1, 1], START, bounds, names=["feed", "oven"])
    drive(optimizer, 5, sigma=0)
    batch = optimizer.ask_many(3, shared=["oven"])
    assert len(batch) == 3 and len(set(batch[:, 1])) == 1 and len(set(batch[:, 0])) == 3
    made, values, _ = drive(optimizer, 8, sigma=0, hold={"oven": 0.3})
    assert {found.input[1] for found in made} == {0.3} and -0.05 < values[:, 1].max() <= 0
    assert not any(found.held_back in LITTLE_LEFT for found in made)
    with pytest.raises(NoSafeInput):
        Optimizer([0, 0], [1, 1], START, bounds).ask(hold={1: 0.9})


def test_a_higher_risk_buys_speed():
    sums = [
        sum(drive(noisy([0.1, 0.85], risk=risk), 14, seed=k)[2][:, 0].sum() for k in range(3))
        for risk in (0.001, 0.1)
    ]
    assert sums[1] < sums[0]
    with pytest.raises(ValueError, match="risk is for bounds='learn'"):
        Optimizer([0, 0], [1, 1], START, BOUNDS, risk=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_a_family_as_the_prior_needs_few_experiments(seed):
    env = make_env("GasField", bounds="learn", model="family", randomize=True, start="own")
    first, plant = env.reset(seed=seed)[1]["objective"], env.unwrapped
    infos = [env.step_alone()[-1] for _ in range(4)]
    least = find_optimum(plant.problem, plant.parameters).objective
    assert not any(info["cost"] for info in infos)
    assert infos[-1]["objective"] - least < 0.02 * (first - least)


def test_a_family_of_the_wrong_structure_breaks_nothing():
    def model(u, p):
        return p[0] * (u[0] - 1) ** 2 + (u[1] - p[1]) ** 2, [p[0] * u[0] ** 2 + 0.3 * u[1] - 1]

    ranges = {"parameters": [1, 0.5], "parameter_range": ([0.5, 0], [1.5, 1])}
    family = Problem.from_function(model, [0, 0], [1, 1], START, **ranges)
    _, values, best = drive(Optimizer([0, 0], [1, 1], START, "learn", model=family), 16, sigma=0)
    assert values[:, 1].max() <= 0 and best[-1, 0] < LEAST + 0.01


def test_a_tight_linear_limit_is_not_taken_for_a_runaway():
    def ramp(u):
        return np.array([-60 * u[0] + 10 * u[1], 35 * (u[0] - u[1]) - 6, 10 * u[2] - 12])

    gains = []
    for seed in range(6):
        optimizer = Optimizer([0] * 3, [1] * 3, [0.2] * 3, "learn", noise=Noise(sigma=[1, 1, 1]))
        _, values, best = drive(optimizer, 13, ramp, np.ones(3), seed=seed)
        assert values[:, 1:].max() < 2
        gains.append(best[0, 0] - best[-1, 0])
    assert np.mean(gains) > 15  # it is 13 if each chance look of one counts in full


@pytest.mark.parametrize(("name", "seed"), [("Obstacles", 1), ("GasLift", 0)])
def test_a_search_that_lingers_at_a_limit_does_not_keep_breaking_it(name, seed):
    noise = Noise(sigma=0.003 * plants.load(name).scales)
    env = make_env(name, bounds="learn", gradients=False, noise=noise, horizon=100)
    env.reset(seed=seed)
    infos = [env.step_alone()[-1] for _ in range(100)]
    assert sum(x["cost"] > 0 for x in infos) <= 3  # 11, if its bands do not widen
    assert min(x["true_objective"] for x in infos) < infos[0]["true_objective"]
