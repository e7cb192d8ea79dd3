"""The shield among Gymnasium's other wrappers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from trials import Faulty, column, disc_problem, episode, walk

from scfo_gym import ActionChanged, Bounds, RTOEnv, SCFOWrapper


def plain(**options):
    return gym.make("scfo_gym/Obstacles-v0", **options)


def inputs(env, steps=12):
    return column(episode(env, steps), "input").tolist()


def test_the_safe_id_is_the_wrapped_plain_one_and_both_are_the_shield():
    env = gym.make("scfo_gym/SafeObstacles-v0")
    assert isinstance(env, gym.ActionWrapper) and env.action_space == plain().action_space
    infos = episode(env, 12)
    targets = iter(column(infos, "target")[1:])
    path = walk(env.unwrapped.problem, lambda u, seen: next(targets), 12)
    assert column(infos, "input").tolist() == inputs(SCFOWrapper(plain())) == path.inputs.tolist()


@pytest.mark.parametrize("method", ["certified", "paper", "filter"])
def test_the_applied_input_is_the_certified_one_to_the_last_bit(method):
    env = SCFOWrapper(RTOEnv(disc_problem(), horizon=1000), method)
    env.reset()
    closest = max(env.step(np.ones(2, np.float32))[-1]["constraints"][0] for _ in range(1000))
    assert -1e-5 < closest < 0


@pytest.mark.parametrize(
    "build",
    [
        lambda: SCFOWrapper(plain(horizon=7), "paper", correction_penalty=0.5),
        lambda: gym.make(
            "scfo_gym/SafeObstacles-v0", horizon=7, method="paper", correction_penalty=0.5
        ),
    ],
    ids=["wrapped", "safe id"],
)
def test_the_spec_rebuilds_the_environment_with_its_options(build):
    env = build()
    for spec in (env.spec, EnvSpec.from_json(env.spec.to_json())):
        again = gym.make(spec)
        assert (again.shield.method, again.correction_penalty) == ("paper", 0.5)
        assert again.unwrapped.horizon == 7 and inputs(again) == inputs(env)


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        wrappers.NormalizeReward,
        wrappers.RecordEpisodeStatistics,
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.TimeLimit(env, 50),
    ],
)
def test_wrappers_on_either_side_leave_the_path_alone(wrap):
    expected = inputs(SCFOWrapper(plain()))
    assert inputs(wrap(SCFOWrapper(plain()))) == inputs(SCFOWrapper(wrap(plain()))) == expected


def test_clip_action_serves_on_either_side_and_its_nan_is_refused():
    assert inputs(SCFOWrapper(wrappers.ClipAction(plain()))) == inputs(SCFOWrapper(plain()))
    env = wrappers.ClipAction(SCFOWrapper(plain()))
    env.reset()
    with pytest.raises(ValueError, match="nan"):
        env.step(np.array([np.nan, 0]))


def test_autoreset_outside_the_shield_starts_it_afresh():
    infos = episode(wrappers.Autoreset(SCFOWrapper(plain(horizon=5))), 20)
    assert column(infos, "status")[::6].tolist() == ["start"] * 4
    assert column(infos, "constraints").max() < 0


def test_autoreset_inside_the_shield_starts_it_afresh():
    infos = episode(SCFOWrapper(wrappers.Autoreset(plain(horizon=5, randomize=True))), 20)
    assert column(infos, "status")[::6].tolist() == ["start"] * 4
    assert column(infos, "constraints").max() < 0


def test_a_wrapper_that_changes_the_action_is_named_before_the_plant_feels_it():
    with pytest.raises(ActionChanged, match="outside SCFOWrapper"):
        SCFOWrapper(wrappers.RescaleAction(plain(), np.float32(0), np.float32(1)))
    plant = Faulty()
    inner = RTOEnv(disc_problem(plant))
    env = SCFOWrapper(wrappers.TransformAction(inner, lambda a: 1.5 * a, inner.action_space))
    env.reset()
    calls = plant.calls
    with pytest.raises(ActionChanged, match="outside SCFOWrapper"):
        env.step([1, 1])
    assert plant.calls == calls


def test_a_wrapper_that_repeats_an_action_repeats_the_certified_input():
    infos = episode(SCFOWrapper(wrappers.MaxAndSkipObservation(plain(horizon=200), 2)), 40)
    assert column(infos, "constraints").max() < 0 and infos[-1]["objective"] < 0.03


def test_convergence_holds_the_input_and_ends_the_episode_only_on_request():
    for stop in (False, True):
        env = SCFOWrapper(plain(), stop_at_convergence=stop)
        env.reset()
        steps = [env.step([0.7, -0.2]) for _ in range(60)]
        _, reward, terminated, _, info = steps[-1]
        assert (info["converged"], info["gain"], terminated) == (True, 0.0, stop)
        assert reward == steps[-2][1] > 0.7


def test_the_correction_is_the_distance_in_the_unit_box_and_may_cost_reward():
    results = []
    for penalty in (0, 2):
        env = SCFOWrapper(plain(), correction_penalty=penalty)
        env.reset()
        results.append(env.step([1, 1]))
    info = results[0][-1]
    distance = np.linalg.norm((info["input"] - info["target"]) / [1, 0.8])
    assert info["correction"] == pytest.approx(distance)
    assert results[0][1] - results[1][1] == pytest.approx(2 * distance)


def test_action_previews_without_an_experiment():
    plant = Faulty()
    env = SCFOWrapper(RTOEnv(disc_problem(plant)))
    env.reset()
    calls, preview = plant.calls, env.action([1, 1])
    assert plant.calls == calls
    np.testing.assert_allclose(env.step([1, 1])[-1]["input"], 2 * preview)


def test_bounds_may_replace_the_problems():
    env = SCFOWrapper(plain(), bounds=Bounds(plain().problem.bounds.lipschitz, [2, 2]))
    assert env.shield.method == "paper"


def test_misuse_is_named():
    with pytest.raises(ValueError, match="has a shield already"):
        SCFOWrapper(gym.make("scfo_gym/SafeObstacles-v0"))
    with pytest.raises(ValueError, match="needs exact gradients"):
        SCFOWrapper(plain(noise="1% of scale"), "paper")
    with pytest.raises(ValueError, match="takes start, noise and drift"):
        SCFOWrapper(plain(), noise=[0.1] * 4)
