"""Anyone's environment behind the shield: what it reads and shows, and what it cannot serve."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from trials import Hidden, Valves

from scfo_gym import (
    ActionChanged,
    AtMost,
    Measurement,
    Noise,
    SCFOWrapper,
    Setpoints,
    make_env,
    plants,
)

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
START = [0.1, 0.2]


def read(info):
    return info["loss"], [info["heat"] - 1]


def shielded(plant=None, **options):
    return SCFOWrapper(
        plant or Valves(), **{"bounds": "learn", "read": read, "start": START, **options}
    )


def alone(env, steps):
    return [env.reset(seed=0)[1], *(env.step_alone()[-1] for _ in range(steps))]


def needed(infos):
    return next(k for k, info in enumerate(infos) if info["loss"] < 0.085)


@pytest.mark.parametrize(
    "read",
    [
        read,
        lambda info: Measurement(info["loss"], [info["heat"] - 1]),
        lambda observation, reward, info: (-reward, [observation["heat"][0] - 1]),
        lambda info: (info["loss"], [AtMost(-0.6) if info["heat"] < 0.29 else info["heat"] - 1]),
        lambda info: None if info["step"] % 5 == 4 else read(info),
        lambda info: (np.nan, read(info)[1]) if info["step"] % 5 == 4 else read(info),
    ],
)
def test_each_way_to_read_is_safe_and_gains(read):
    infos = alone(shielded(read=read), 30)
    assert max(info["heat"] for info in infos) <= 1 and needed(infos) < 30


def test_info_has_the_keys_of_our_own_plants_and_keeps_its_own():
    class Costly(Valves):
        def step(self, action):
            *rest, info = super().step(action)
            return *rest, {**info, "cost": 12.5}

    own = make_env("Benoit", bounds="learn").reset(seed=0)[1]
    first, *_, last = alone(shielded(), 3)
    assert set(first) == set(last) > {key for key in own if not key.startswith("true_")}
    assert last["applied_action"].tolist() == last["input"].tolist() and last["cost"] == 0
    last = alone(shielded(Costly()), 1)[-1]
    assert (last["cost"], last["scfo_cost"]) == (12.5, 0.0)


@pytest.mark.parametrize("options", [{}, {"gradients": False}, {"bounds": "learn"}])
def test_the_applied_action_leads_to_the_same_input(options):
    env, bare = make_env("WilliamsOtto", **options), make_env("WilliamsOtto", False)
    env.reset(seed=0), bare.reset(seed=0)
    for _ in range(4):
        info = env.step([1, -1])[-1]
        assert env.action_space.contains(info["applied_action"])
        assert bare.step(info["applied_action"])[-1]["input"] == pytest.approx(info["input"])


@pytest.mark.parametrize("options", [{}, {"gradients": False}, {"bounds": "learn"}])
def test_a_hidden_plant_gets_the_inputs_of_its_own_id(options):
    problem, gradients = plants.load("Obstacles"), not options
    own = gym.make("scfo_gym/SafeObstacles-v0", **options)
    facts = {"bounds": problem.bounds, "scales": problem.scales, **options}
    facts.pop("gradients", None)
    theirs = SCFOWrapper(Hidden(problem, gradients), read=lambda info: info["lab"], **facts)
    own.reset(seed=0), theirs.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (12, 2)):
        target = own.unwrapped.codec.to_input(action)
        assert own.step(action)[-1]["input"].tolist() == theirs.step(target)[-1]["input"].tolist()


@pytest.mark.parametrize("observe", ["all", "values"])
def test_it_can_show_our_observations_and_rewards(observe):
    shown = "operating_point" if observe == "values" else "input"
    env = shielded(observe=observe, reward="gain", horizon=20)
    with pytest.warns(UserWarning):  # that it is wrapped, and that its actions are in plant units
        check_env(env, skip_render_check=True)
    env.reset(seed=0)
    steps = [env.step_alone() for _ in range(20)]
    assert [step[3] for step in steps] == [False] * 19 + [True] and max(x[1] for x in steps) > 0.8
    assert steps[-1][0][:2] == pytest.approx(steps[-1][4][shown])


def test_a_profit_with_its_own_deviations_under_conditions():
    rng = np.random.default_rng(0)

    def lab(info):
        load, then = 0.05 * np.sin(np.array([0, 1]) / 3 + info["step"] / 3)
        heat = info["heat"] + load - 1
        true.append(heat)
        profit, heat = np.array([-info["loss"], heat]) + 0.003 * rng.normal(size=2)
        return Measurement(profit, [heat], sigma=0.003, conditions=[load], next_conditions=[then])

    true = []
    infos = alone(shielded(read=lab, maximize=True, conditions=(-0.1, 0.1), noise="estimate"), 25)
    assert max(true) <= 0 and min(info["objective"] for info in infos) < 0.12


def test_an_input_can_be_held():
    env = shielded()
    alone(env, 4)
    env.hold = {"u2": 0.25}
    infos = [env.step_alone()[-1] for _ in range(10)]
    assert {info["input"][1] for info in infos} == {0.25} and 0.7 < infos[-1]["input"][0] <= 0.75


@pytest.mark.parametrize("options", [{}, {"noise": Noise(sigma=0.002)}])
def test_what_is_remembered_saves_experiments(options):
    env = shielded(remember=True, **options)
    episodes = [alone(env, 20) for _ in range(3)]
    assert max(info["heat"] for infos in episodes for info in infos) <= 1
    assert needed(episodes[-1]) <= needed(episodes[0]) / 2


def test_a_plant_that_changed_at_its_reset_is_learned_anew():
    env = shielded(plant := Valves(), remember=True)
    alone(env, 15)
    plant.offset = 0.3
    with pytest.warns(RuntimeWarning, match="changed at its reset"):
        infos = alone(env, 15)
    assert max(info["heat"] for info in infos) <= 1 and infos[-1]["heat"] > 0.95
    with pytest.raises(ValueError, match="stays the same"):
        make_env("Benoit", bounds="learn", randomize=True, remember=True)
    with pytest.raises(ValueError, match="no use for the option remember"):
        make_env("Benoit", remember=True)


def test_a_reading_that_noise_explains_does_not_cost_what_was_remembered():
    env = shielded(plant := Valves(), remember=True, noise=Noise(sigma=0.002))
    alone(env, 8)
    plant.offset = 5 * 0.002
    env.reset()
    assert env.shield.experiments == 10 and env.shield.suspects == []


def test_increments_are_named_before_a_limit_breaks():
    env = shielded(plant := Valves(increments=True), start=[0, 0])
    with pytest.raises(ActionChanged, match=r"adds each action.*Setpoints"):
        alone(env, 30)
    assert plant.hottest <= 1
    with pytest.raises(ValueError, match=r"increments.*Setpoints"):
        shielded(Valves(increments=True), start=[0.5, 0.5])


def test_increments_are_suspected_from_the_readings_alone():
    blind = gym.wrappers.FilterObservation(Valves(increments=True), ["heat"])
    with pytest.warns(RuntimeWarning) as said:
        alone(shielded(blind, start=[0, 0]), 28)
    assert any("Setpoints" in str(warning.message) for warning in said)


def test_setpoints_serve_increments():
    plant = Valves(increments=True)
    infos = alone(
        SCFOWrapper(Setpoints(plant, [0, 0], [1, 1], START), bounds="learn", read=read), 25
    )
    assert plant.hottest <= 1 and needed(infos) < 25


def test_a_start_that_cannot_be_served_is_named_with_its_fix():
    with pytest.raises(ValueError, match=r"max\(0, g\), return g itself"):
        shielded(read=lambda info: (info["loss"], [max(0, info["heat"] - 1)])).reset()
    with pytest.raises(ValueError, match=r"infeasible.*Its reset must"):
        shielded(read=lambda info: (info["loss"], [info["heat"] - 0.2])).reset()
    with pytest.raises(ValueError, match="give read="):
        shielded(read=None).reset()
    with pytest.raises(ValueError, match=r"read must be read\(info\)"):
        shielded(read=lambda observation, info: None)


def test_hundreds_of_constraints():
    limits = np.linspace(1, 3, 374)
    infos = alone(shielded(read=lambda info: (info["loss"], info["heat"] - limits)), 12)
    assert max(info["heat"] for info in infos) <= 1 and min(x["loss"] for x in infos) < 0.1


@pytest.mark.parametrize("name", ["SafeObstacles", "SteerObstacles", "Obstacles"])
def test_a_spec_makes_a_batch_of_the_same(name):
    env = gym.make(f"scfo_gym/{name}-v0", horizon=7)
    env = SCFOWrapper(env, progress=0.5) if name == "Obstacles" else env
    batch, actions = gym.make_vec(env.spec, 2), np.ones((2, 2), np.float32)
    env.reset(seed=0), batch.reset(seed=0)
    assert (
        batch.step(actions)[-1]["input"][0].tolist() == env.step(actions[0])[-1]["input"].tolist()
    )


def test_a_reset_without_readings_is_named_and_hides_no_clipped_constraint():
    def late(info):
        return (info["loss"], [max(0, info["heat"] - 1)]) if info["step"] else (None, [None])

    with pytest.raises(ValueError, match=r"max\(0, g\), return g itself"):
        alone(shielded(read=late), 1)
    with pytest.raises(ValueError, match=r"no 'cost' at the reset.*return None"):
        shielded(read=lambda info: (info["loss"], [info["cost"]])).reset()


def test_a_cost_less_its_allowance_is_named_once_it_breaks():
    with pytest.warns(RuntimeWarning, match="same at every input until it broke"):
        alone(shielded(read=lambda info: (info["loss"], [max(0, info["heat"] - 1) - 0.01])), 9)


def test_setpoints_keep_to_the_largest_increment_and_allow_for_float32():
    def rounded(observation, reward, info):
        return Measurement(*read(info), input=np.float32(1000 + observation["valves"]))

    plant = Setpoints(Valves(increments=True), [1000] * 2, [1001] * 2, np.add(START, 1000))
    env = SCFOWrapper(plant, bounds="learn", read=rounded, max_step=[0.05, None])
    steps = np.abs(np.diff([info["input"] for info in alone(env, 8)], axis=0))
    assert env.link.problem.space.max_step.tolist() == [0.05, 0.2]
    assert steps[:, 0].max() == pytest.approx(0.05, rel=0.01)
