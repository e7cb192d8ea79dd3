"""A word means the same on every route, and an option is used or refused."""

import gymnasium as gym
import numpy as np
import pytest
from conformance.routes import SheetRoute
from conformance.world import World

from scfo_agents import ModifierAdaptation, run
from scfo_gym import (
    ActionChanged,
    Bounds,
    BoundsWarning,
    Measurement,
    Noise,
    Optimizer,
    Problem,
    SCFOWrapper,
    SurpriseWarning,
    make_env,
)

BOX = [0, 0], [1, 1], [0.2, 0.2]
TRUE = Bounds([[1.05, 1.05]], [2, 2], [[0, 0]])


def profit(u):
    return 5 - (u[0] - 0.8) ** 2 - (u[1] - 0.6) ** 2, [u[0] + u[1] - 1]


def test_a_percentage_is_of_the_reading():
    stated = SheetRoute(World(frozenset({"relative"}), 0), "learned").plant.optimizer().noise
    for noise in ("1%", "1 % of reading", ["1%", "0 + 1%"]):
        given = Optimizer(*BOX, TRUE, noise=noise).noise
        assert given.relative_bound.tolist() == stated.relative_bound.tolist() == [0.01, 0.01]
        assert not given.bound.any()
    both = Optimizer(*BOX, TRUE, noise=Noise(sigma="0.5 + 2%"), scales=[1, 1]).noise
    assert (both.sigma[0], both.relative_sigma[0]) == (0.5, 0.02)
    assert make_env("Benoit", noise="1% of reading").shield.noise.relative_bound[0] == 0.01


def test_a_bare_percentage_beside_scales_keeps_its_released_meaning_and_says_so():
    with pytest.warns(DeprecationWarning, match="write '1% of scale'"):
        assert Optimizer(*BOX, TRUE, noise="1%", scales=[2, 3]).noise.bound.tolist() == [0.02, 0.03]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": "learn", "tolerance": "banana"}, "tolerance must be"),
        ({"bounds": "learn", "epsilon": -1}, "must be positive"),
        ({"model": profit}, "no use for the option model"),
        ({"known": {}}, "no use for the option known"),
        ({"method": "rehearsed", "resolution": 0.1}, "no use for the option resolution"),
    ],
)
def test_an_option_that_nothing_uses_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_env("Obstacles", **options)


def test_one_that_a_release_took_is_named():
    with pytest.warns(UserWarning, match="no use for the option epsilon"):
        make_env("Obstacles", epsilon=0.1)


def test_a_reading_may_contradict_known_ranges_and_be_a_surprise_too():
    optimizer = Optimizer(
        *BOX, "learn", known={"g1": {"slope": [1.05, 1.05]}}, maximize=True, noise=0
    )
    for _ in range(5):
        optimizer.tell(u := optimizer.ask(), *profit(u))
    with pytest.warns(SurpriseWarning):
        optimizer.tell(u := optimizer.ask(), 50.0, profit(u)[1])
    with pytest.warns(BoundsWarning), pytest.warns(SurpriseWarning):
        optimizer.tell(u := optimizer.ask(), profit(u)[0], [9.0])


@pytest.mark.parametrize("build", [Problem.from_function, Problem.from_simulator])
def test_a_model_gives_what_the_plant_gives(build):
    problem = build(profit, *BOX, maximize=True, model=profit)
    for model in (True, profit):
        env = make_env(problem, bounds="learn", model=model)
        env.reset(seed=0)
        assert env.shield.predict([0.7, 0.3])[0, 0, 0] == pytest.approx(-profit([0.7, 0.3])[0])
    with pytest.warns(UserWarning, match="taken as minimised"):
        turned = build(profit, *BOX, maximize=True, model=lambda u: (-profit(u)[0], profit(u)[1]))
    assert turned.model.function(np.array([0.8, 0.6]), ())[0] == -5


def test_a_model_is_corrected_on_the_scale_of_its_inputs():
    def plant(u):
        return (np.log(u[0]) + 5) ** 2, []

    def model(u):
        return (np.log(u[0]) + 1) ** 2, []

    problem = Problem.from_function(plant, [1e-3], [1], [0.5], log=True, model=model)
    found = run(problem, ModifierAdaptation(problem, 1.0), shield=False, horizon=1)
    assert found.score()["final_objective"] < 1e-4  # the difference is linear in the logarithm


def test_a_preview_is_what_the_next_step_applies():
    env = make_env(Problem.from_simulator(profit, *BOX, maximize=True))
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(5):
        shown = env.action(action := env.action_space.sample())
        env.action(-action)
        assert np.array_equal(shown, env.unwrapped.codec.to_action(env.step(action)[-1]["input"]))


def test_steps_may_be_repeated_only_on_a_plant_that_does_not_drift():
    def skipping(**options):
        plain = make_env("Obstacles", False, **options)
        (env := SCFOWrapper(gym.wrappers.MaxAndSkipObservation(plain, 3))).reset(seed=0)
        return env

    assert skipping().step_alone()[-1]["cost"] == 0
    with pytest.raises(ActionChanged, match="repeats or drops steps"):
        (env := skipping(drift=1e-4)).step_alone()
    assert env.unwrapped.steps == 1  # the step that was checked, and no other


def test_bounds_on_a_simulator_get_its_gradients_though_the_agent_sees_none():
    problem = Problem.from_simulator(profit, *BOX, maximize=True)
    env = make_env(problem, bounds=Bounds([[2, 2]], [3, 3], [[1, 1]]), observe="values")
    env.reset(seed=0)
    infos = [env.step_alone()[-1] for _ in range(5)]
    assert infos[-1]["objective"] < -4.9 and not any(info["cost"] for info in infos)


def test_a_masked_value_is_never_believed():
    hidden = np.ma.array([-99.0], mask=[True])
    for constraints in (hidden, [hidden[0]]):
        (optimizer := Optimizer(*BOX, TRUE)).tell(BOX[2], 1.0, constraints)
        assert optimizer.history[0].constraints == [None]
    with pytest.raises(ValueError, match="must be finite"):
        Problem(lambda u: Measurement(1.0, hidden), *BOX, TRUE)


def test_a_rule_that_no_valve_can_keep_is_said_to_bind_the_settings():
    rule = {"A": [1, 1], "lb": 0.4, "ub": 0.4}
    with pytest.warns(UserWarning, match=r"rule 0 of linear and max_step\[1\].*settings alone"):
        Optimizer(*BOX, TRUE, linear=rule, max_step=[0.5, 0.01], setting_error=0.01)


def test_a_start_that_its_reading_cannot_show_safe_is_said_to_be_on_trust():
    optimizer = Optimizer(*BOX, TRUE, noise=0.1)
    optimizer.tell(BOX[2], 1.0, [-0.05])
    assert optimizer.suggest().on_trust
    optimizer.tell(BOX[2], 1.0, [-0.2])
    assert not optimizer.suggest().on_trust


def test_widened_bounds_are_saved_across_a_reset(tmp_path):
    optimizer = Optimizer(*BOX, TRUE)
    optimizer.tell(BOX[2], 1.0, [-0.6])
    with pytest.warns(BoundsWarning):
        optimizer.tell([0.21, 0.2], 1.0, [-0.5])
    optimizer.reset(BOX[2])
    optimizer.tell(BOX[2], 1.0, [-0.6])
    optimizer.save(path := tmp_path / "saved.json")
    high = Optimizer.load(path).predict([0.3, 0.2])[2, 0, 1]
    assert high == optimizer.predict([0.3, 0.2])[2, 0, 1] and high > -0.4
