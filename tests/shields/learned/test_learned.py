"""The learned shield, judged by the plant's own values."""

import math

import gymnasium as gym
import numpy as np
import pytest

from scfo_gym import (
    BoundsError,
    Measurement,
    Noise,
    Optimizer,
    Problem,
    SCFOWrapper,
    SurpriseWarning,
    make_env,
    plants,
)

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
START = [0.1, 0.2]


def bowl(u):
    """Its optimum is 0.08 at (0.6, 0.4), on the constraint."""
    return np.array([(u[0] - 0.8) ** 2 + (u[1] - 0.6) ** 2, u[0] + u[1] - 1])


def cliff(u):
    return np.array([(u[0] - 0.9) ** 2 + (u[1] - 0.5) ** 2, 1.0 if u[0] > 0.6 else -1.0])


def learner(start=START, **options):
    return Optimizer(np.zeros(len(start)), np.ones(len(start)), start, "learn", **options)


def drive(optimizer, plant, experiments, sigma=0.0, target=None, until=-np.inf):
    """Return the suggestions, and the true values at them."""
    rng, made, values = np.random.default_rng(0), [], []
    while len(made) < experiments and plant(optimizer.operating_point)[0] > until:
        made.append(optimizer.suggest(target))
        values.append(plant(made[-1].input))
        read = values[-1] + sigma * rng.normal(size=len(values[-1]))
        optimizer.tell(made[-1].input, read[0], read[1:])
    return made, np.array(values)


def test_it_converges_on_a_limit_and_never_says_certified():
    made, values = drive(optimizer := learner(), bowl, 22)
    assert values[:, 1].max() <= 0 and not optimizer.contradictions
    assert [advice.on_trust for advice in made] == [True] * 3 + [False] * 19
    assert {advice.status for advice in made} <= {"start", "probe", "estimate", "converged"}
    assert {advice.assurance for advice in made} == {optimizer.method} == {"learned"}
    for advice, true in zip(made[3:], values[3:], strict=True):
        assert true[1] <= advice.worst_case[0] + 1e-9 <= 1e-9
        assert (advice.band[0] <= true + 1e-6).all() and (true - 1e-6 <= advice.band[1]).all()
    last = made[-1]
    assert (last.status, last.held_back, last.culprits) == ("converged", "limit", ("g1",))
    assert optimizer.operating_point == pytest.approx([0.6, 0.4], abs=5e-3)


def test_results_do_not_depend_on_units():
    size, scales = np.array([1e4, 1e-3]), np.array([1e-6, 1e5])
    scaled = Optimizer([0, 0], size, START * size, "learn")
    first = drive(learner(), bowl, 7)[0]
    second = drive(scaled, lambda u: bowl(u / size) * scales, 7)[0]
    for one, other in zip(first, second, strict=True):
        assert other.input / size == pytest.approx(one.input, abs=1e-3)


def test_telling_the_same_experiments_gives_the_same_suggestion():
    made, values = drive(first := learner(noise=1e-3), bowl, 12, target=[0.9, 0.1])
    second = learner(noise=1e-3)
    for advice, read in zip(made, values, strict=True):
        second.tell(advice.input, read[0], read[1:])
    assert second.ask().tolist() == first.ask().tolist() == first.ask().tolist()


def test_it_says_when_noise_hides_the_rest():
    optimizer = learner(noise=Noise(sigma=[0.02, 0.005]))
    made, values = drive(optimizer, bowl, 70, np.array([0.02, 0.005]))
    assert values[:, 1].max() <= 0 and bowl(optimizer.operating_point)[0] < 0.11
    assert made[-1].held_back in ("noise", "bound") and "unlikely to pay" in made[-1].advice
    assert not any(advice.held_back for advice in made[:10])


@pytest.mark.parametrize("noise", ["estimate", None])
def test_noise_that_is_not_given_is_estimated_from_repeats(noise):
    made, values = drive(optimizer := learner(noise=noise), bowl, 50, 0.003)
    assert len(made) - len({advice.input.tobytes() for advice in made}) >= 3
    assert values[:, 1].max() <= 0 and bowl(optimizer.operating_point)[0] < 0.1


def test_a_broken_limit_makes_it_go_back_and_say_so():
    optimizer = learner()
    with pytest.warns(SurpriseWarning, match="g1 broke its limit"):
        made, values = drive(optimizer, cliff, 60)
    broken = np.flatnonzero(values[:, 1] > 0)
    assert 1 <= len(broken) <= 3 and len(optimizer.contradictions) >= len(broken)
    assert all(made[k + 1].status == "retreat" and values[k + 1, 1] < 0 for k in broken)
    assert cliff(optimizer.operating_point)[0] < 0.2
    with pytest.raises(BoundsError, match="g1"):
        drive(learner(strict=True), cliff, 60)


def test_a_surprise_in_an_environment_shows_a_profit_as_a_profit():
    def measure(u):
        return Measurement(-(50 + u[0]) if u[0] < 0.6 else -40.0)

    env = make_env(Problem(measure, [0], [1], [0.5], None, maximize=True), bounds="learn")
    env.reset(seed=0)
    with pytest.warns(SurpriseWarning, match="profit .* read 40, where .* lower bound was [45]"):
        for _ in range(6):
            env.step_alone()


def test_it_stops_at_a_limit_that_keeps_breaking():
    drive(optimizer := learner(), bowl, 5)
    for _ in range(12):
        here, u = optimizer.operating_point, optimizer.ask()
        optimizer.tell(u, bowl(u)[0], [bowl(u)[1] if (u == here).all() else 1.0])
    assert sum(found.what == "broke its limit" for found in optimizer.contradictions) <= 3
    assert optimizer.suggest().held_back == "violations"


@pytest.mark.parametrize("curvature", [None, [2e3, 0]])
def test_a_constraint_with_bounds_is_kept_for_certain(curvature):
    def ramp(u):
        return np.array([cliff(u)[0], np.logaddexp(0, 200 * (u[0] - 0.55)) / 10 - 1, u[1] - 0.45])

    optimizer = learner(known={"g1": {"slope": [20.1, 0], "curvature": curvature}})
    values = drive(optimizer, ramp, 30)[1]
    assert values[:, 1:].max() <= 0 and ramp(optimizer.operating_point)[0] < 0.11
    assert drive(learner(), lambda u: ramp(u)[:2], 12)[1][:, 1].max() > 0


def test_a_model_spares_experiments_though_it_is_wrong():
    def plant(u):
        return np.array([((u - 0.7) ** 2).sum(), u.sum() - 3.6])

    def model(u):
        return 1.2 * ((u - 0.75) ** 2).sum() + 1, [u.sum() - 3.4 + 0.1 * u[0]]

    start, goal = [0.1] * 6, 0.06 + 0.05 * 2.1
    alone, aided = (drive(learner(start, model=m), plant, 40, until=goal)[1] for m in (None, model))
    assert len(aided) < 0.7 * len(alone) and aided[:, 1].max() <= 0


def test_a_good_target_needs_no_probe_off_its_line_and_a_bad_one_costs_little():
    def plant(u):
        return np.array([((u - 0.8) ** 2).sum(), u @ u / 12 - 0.5])

    start, best = np.linspace(0.2, 0.3, 12), np.full(12, 0.707)
    goal = plant(best)[0] + 0.1 * (plant(start)[0] - plant(best)[0])
    runs = [drive(learner(start), plant, 40, 0, aim, goal)[1] for aim in (best, None, 0 * best)]
    assert len(runs[0]) <= 6 < 14 < len(runs[1]) and len(runs[2]) <= 2 * len(runs[1]) < 80
    assert np.vstack(runs)[:, 1].max() <= 0


def test_a_target_in_another_basin_is_followed_through_a_rise():
    def basins(u):
        wells = np.exp(-((u - [[0.2], [0.8]]) ** 2).sum(axis=1) / 0.04)
        return np.array([-wells @ [1, 2], u[0] - u[1] - 0.5])

    assert drive(learner(), basins, 10, target=[0.8, 0.78])[1][:, 0].min() < -1.9
    assert drive(learner(), basins, 10)[1][:, 0].min() > -1.01


def test_predict_gives_a_band_that_widens_away_from_the_data():
    optimizer = learner(function_names=["cost", "heat"])
    assert np.isnan(optimizer.predict([START])[0]).all()
    drive(optimizer, bowl, 9)
    mean, lower, upper = optimizer.predict([optimizer.operating_point, [1.0, 0.0]])
    assert mean[0] == pytest.approx(bowl(optimizer.operating_point), abs=1e-4)
    assert (upper - lower)[1, 0] > 10 * (upper - lower)[0, 0]


def test_a_fixed_input_no_constraints_and_drift():
    optimizer = Optimizer([0, 0.5], [1, 0.5], [0.1, 0.5], "learn", drift=1e-5)
    drive(optimizer, lambda u: bowl(u)[:1], 15)
    assert optimizer.operating_point == pytest.approx([0.8, 0.5], abs=0.02)


def test_bad_input_is_named_and_changes_nothing():
    optimizer = learner()
    with pytest.raises(ValueError, match="infeasible"):
        optimizer.tell(START, 1.0, [0.5])
    optimizer.tell(START, 1.0, [-1.0, -1.0])  # the refused call has not fixed their number
    with pytest.raises(ValueError, match=r"must have shape \(2,\)"):
        optimizer.tell(START, 1.0, [-1.0])
    assert optimizer.experiments == 1
    with pytest.raises(ValueError, match="Bounds or 'learn'"):
        Optimizer([0], [1], [0.5], "learned")
    with pytest.raises(ValueError, match="needs a 'slope'"):
        learner(known={"g1": {"curvature": [0, 0]}}, noise=[0, 0])


def test_the_environment_needs_no_bounds():
    env = make_env("WilliamsOtto", noise="usual", bounds="learn", render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    infos = [env.step(env.action_space.sample())[-1] for _ in range(30)]
    assert env.assurance == env.shield.method == "learned" and not env.unwrapped.gradients
    assert sum(info["cost"] for info in infos) == 0 and env.render().ndim == 3
    assert plants.load("WilliamsOtto").values(infos[-1]["operating_point"])[0] < -68
    with pytest.raises(ValueError, match="one method of"):
        make_env("WilliamsOtto", bounds="learn", method="certified")


def test_another_partys_environment_needs_no_bounds():
    class Theirs(gym.Env):
        action_space = observation_space = gym.spaces.Box(0, 1, (2,), np.float32)

        def reset(self, seed=None, options=None):
            return self.step(np.float32(START))[::4]

        def step(self, action):
            return action, 0.0, False, False, {"input": action, "read": bowl(action.astype(float))}

    def read(info):
        return Measurement(info["read"][0], info["read"][1:])

    env = SCFOWrapper(Theirs(), bounds="learn", read=read)
    env.reset()
    values = np.array([env.step_alone()[-1]["read"] for _ in range(15)])
    assert env.assurance == "learned" and values[:, 1].max() <= 0 and values[:, 0].min() < 0.082


@pytest.mark.parametrize("wild", [[1e200, -0.5], [0.3, 1.7e308], [-1.7e308, -1e200]])
def test_a_reading_that_would_overflow_the_fit_stops_nothing(wild):
    drive(optimizer := learner(), bowl, 4)
    optimizer.tell(u := optimizer.ask(), wild[0], wild[1:])
    made, values = drive(optimizer, bowl, 2)
    assert values[:, 1].max() <= 0 and all(advice.worst_case <= 0 for advice in made)
    assert np.isfinite(optimizer.predict([START, u])).all() and optimizer.contradictions
    assert (made[0].status == "retreat") == (wild[1] > 0)


def test_a_first_reading_that_is_too_large_is_refused():
    optimizer = learner()
    with pytest.raises(ValueError, match=r"g1 has the size 1e\+160.*larger unit"):
        optimizer.tell(START, 1.0, [-1e160])
    assert optimizer.experiments == 0


@pytest.mark.parametrize("plant", [bowl, lambda u: np.array([0.0, -1.0])])
def test_numpys_error_settings_change_nothing(plant):
    usual = drive(learner(), plant, 5)[0]
    with np.errstate(all="raise"):
        assert drive(learner(), plant, 5)[0][-1].input.tolist() == usual[-1].input.tolist()


def test_a_model_need_not_reach_past_the_limits():
    def plant(u):
        return np.array([math.sqrt(1 - u[0]) - u[0], u[0] - 2])

    drive(optimizer := learner([0.9], model=plant), plant, 5)
    assert optimizer.operating_point == pytest.approx([1.0])


@pytest.mark.parametrize("failure", [np.nan, 1e200])
def test_where_the_model_has_no_objective_is_no_operating_point(failure):
    optimizer = learner(model=lambda u: bowl(u) if u[0] < 0.4 else [failure, bowl(u)[1]])
    drive(optimizer, bowl, 2)
    optimizer.tell([0.45, 0.0], bowl([0.45, 0.0])[0], bowl([0.45, 0.0])[1:])
    made, _ = drive(optimizer, bowl, 3)
    assert max(advice.input[0] for advice in made) < 0.4
    assert optimizer.operating_point[0] < 0.4 and bowl(optimizer.operating_point)[0] < 0.6


def test_a_pending_input_may_have_landed_below_a_logarithmic_limit():
    optimizer = Optimizer([1e-3, 0], [1, 1], START, "learn", log=[True, False], setting_error=0.01)
    drive(optimizer, bowl, 1)
    assert optimizer.suggest(pending=[[-1e-3, 0.2]]).input == pytest.approx(START, abs=0.05)


def test_it_holds_if_the_bounds_allow_no_first_step_towards_a_target():
    optimizer = learner(known={"g1": {"slope": [1e7, 1e7]}})
    made, _ = drive(optimizer, bowl, 3, target=[0.9, 0.9])
    assert made[-1].input == pytest.approx(START, abs=1e-7)


def test_a_missing_reading_does_not_hide_which_site_is_least_unsafe():
    optimizer = learner([0.1, 0.8])
    for u in ([0.1, 0.8], [0.1, 0.2], [0.2, 0.2], [0.2, 0.5]):
        optimizer.tell(u, bowl(u)[0], bowl(u)[1:])
    optimizer.tell([0.15, 0.3], bowl([0.15, 0.3])[0], [None])
    optimizer.narrow(lower=[0.3, 0])
    assert bowl(optimizer.operating_point)[1] < 0


def test_an_exact_search_of_ten_inputs_does_not_probe_without_end():
    def cost(u):  # problem 110 of Hock and Schittkowski, whose least value is −45.778
        return (np.log(u - 2) ** 2 + np.log(10 - u) ** 2).sum() - u.prod() ** 0.2

    optimizer = Optimizer([2.001] * 10, [9.999] * 10, [9] * 10, "learn")
    for _ in range(45):
        optimizer.tell(u := optimizer.ask(), cost(u))
    assert cost(optimizer.operating_point) < -45.7
