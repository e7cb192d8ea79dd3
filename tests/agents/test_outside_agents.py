"""Runs, trainings and comparisons on anyone's environment, and the baselines of a paper."""

import csv
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from trials import Valves

from scfo_agents import AppliedActionBuffer, ShieldLogger, load, load_problem, run, summarise, train
from scfo_agents.cli import main
from scfo_agents.compare import compare
from scfo_agents.curves import _played
from scfo_agents.policies import Scaled
from scfo_gym import Bounds, SCFOWrapper, make_env

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
FILE = """
import gymnasium as gym
import numpy as np
from scfo_gym import SCFOWrapper

class Mixer(gym.Env):
    action_space = observation_space = gym.spaces.Box(10, 20, (2,), np.float64)
    def reset(self, *, seed=None, options=None):
        return self.step(np.array([11.0, 12.0]))[::4]
    def step(self, u):
        loss = float(((u - 18) ** 2).sum() / 100)
        info = {"input": u, "objective": loss, "constraints": [u.sum() - 30]}
        return u, -loss, False, False, info

def make():
    return SCFOWrapper(Mixer(), bounds="learn")
"""


def read(info):
    return info["loss"], [info["heat"] - 1]


def make(**options):
    return SCFOWrapper(
        Valves(), **{"bounds": "learn", "read": read, "start": [0.1, 0.2], **options}
    )


@pytest.mark.parametrize("agent", ["none", "random", "fixed:1,1"])
def test_baselines_run_on_an_environment(agent):
    score = run(make(), agent, horizon=20).score()
    assert score["experiments"] == 20 and score["violations"] == 0
    assert score["final_objective"] < 0.1 and score["final_gap"] is None


def test_a_bare_environment_takes_the_wrappers_options_and_can_go_without_it():
    options = {"bounds": "learn", "read": read, "start": [0.1, 0.2], "horizon": 10}
    assert run(Valves, "fixed:1,1", **options).score()["violations"] == 0
    assert run(Valves, "fixed:1,1", shield=False, **options).score()["violations"] == 10
    assert run(make, "fixed:1,1", shield=False, horizon=10).score()["violations"] == 10
    own = [
        run(x, "random")
        for x in ("Benoit", "scfo_gym/SafeBenoit-v0", gym.make("scfo_gym/SafeBenoit-v0"))
    ]
    assert own[0].score() == own[1].score() == own[2].score()
    assert summarise(own)["final_gap"] == own[0].score()["final_gap"] < 0.01


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_an_agent_trains_on_a_factory_and_plays_from_its_file(algorithm, tmp_path):
    quick = {"n_steps": 8, "batch_size": 32} if algorithm == "ppo" else {"learning_starts": 16}
    bounds = Bounds([[1.1, 1.1]], [2, 2], [[0, 0]])
    path = tmp_path / "agent.zip"
    model = train(lambda: make(bounds=bounds), algorithm, 64, path=path, hyperparameters=quick)
    assert (model.scfo["training"]["experiments"], model.scfo["training"]["violations"]) == (64, 0)
    assert make().action_space.contains(model.predict(make().reset()[0])[0])
    runs = [run(make(), agent, horizon=12) for agent in (model, path)]
    assert runs[0].score() == runs[1].score() and runs[0].score()["final_objective"] < 0.2


def test_the_logger_and_the_buffer_take_an_environment():
    logger, options = (
        ShieldLogger(),
        {"replay_buffer_class": AppliedActionBuffer, "buffer_size": 50},
    )
    env = gym.wrappers.FlattenObservation(make())
    model = SAC("MlpPolicy", env, **options).learn(10, logger)
    assert (logger.experiments, logger.violations) == (10, 0)
    stored = model.replay_buffer
    assert stored.actions[:10, 0] == pytest.approx(stored.next_observations[:10, 0, 1:])


def test_the_commands_and_comparisons_take_a_factory(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mixer.py").write_text(FILE)
    with pytest.raises(SystemExit, match="0"):
        main(["run", "mixer.py:make", "--horizon", "15", "--json", "--plot", "run.png"])
    found = json.loads(capsys.readouterr().out)
    assert (found["name"], found["violations"]) == ("Mixer", 0) and found["final_objective"] < 0.2
    exec(FILE, names := {})
    compared = compare(names["make"], "fixed:20,20", seeds=1, horizon=8, workers=1)
    rows = {row["method"]: row["violations"] for row in compared.summary()}
    assert not compared.failures() and rows == {"none": 8, "learned": 0}


def test_the_lagrangian_agent_learns_to_break_fewer_limits():
    plain, priced = (
        train("Benoit", name, 6000, shield=False) for name in ("ppo", "ppo-lagrangian")
    )
    assert priced.scfo["multiplier"] > 0
    assert 0 < priced.scfo["training"]["violations"] < 0.8 * plain.scfo["training"]["violations"]


def test_pretraining_can_be_switched_off():
    quick = {"observe": "values", "hyperparameters": {"n_steps": 4, "batch_size": 60}}
    assert "lessons" not in train("Benoit", steps=120, pretrain=False, **quick).scfo
    assert train("Benoit", steps=120, **quick).scfo["lessons"] == 72
    with pytest.raises(ValueError, match="pretrain=True needs"):
        train("Benoit", "sac", pretrain=True)


def test_default_ppo_learns_to_beat_the_shield_alone():
    name = "scfo_gym/SteerGasField-v0"
    model = PPO("MlpPolicy", gym.make(name), seed=0).learn(8000, logger := ShieldLogger())
    trained, alone = (summarise([run(name, x, k) for k in range(5)]) for x in (model, "none"))
    assert logger.violations == trained["violations"] == 0
    assert trained["experiments_to_1_percent"] < alone["experiments_to_1_percent"]


def test_curves_are_drawn_and_written(tmp_path, monkeypatch):
    monkeypatch.setattr("scfo_agents.curves.RUNS", 1)
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                *["curves", "Benoit", "--seeds", "2", "--steps", "600", "--horizon", "5", "--out"],
                str(tmp_path),
            ]
        )
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    last = {row["agent"]: (float(row["return"]), int(row["violations"])) for row in rows}
    assert last["shielded PPO"][0] > 0 == last["shielded PPO"][1] < last["PPO-Lagrangian"][1]
    assert len(last) == 7 and (tmp_path / "curves.png").stat().st_size > 10_000


def test_an_agent_that_saw_normalised_observations_plays_as_it_was_trained(tmp_path):
    env = VecNormalize(make_vec_env("scfo_gym/SafeBenoit-v0"))
    model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    model.save(path := tmp_path / "agent.zip")
    with pytest.raises(ValueError, match=r"VecNormalize.*agent.vecnormalize.pkl"):
        load(path)
    env.save(tmp_path / "agent.vecnormalize.pkl")
    first = gym.make("scfo_gym/SafeBenoit-v0").reset(seed=0)[0]
    wanted = model.predict(env.normalize_obs(first), deterministic=True)[0]
    assert load(path).predict(first, deterministic=True)[0] == pytest.approx(wanted)
    assert np.array_equal(*(run("Benoit", x, horizon=3)["target"] for x in (model, path)))


def test_an_agent_of_sb3_contrib_plays_from_its_file(tmp_path):
    from sb3_contrib import ARS

    model = ARS("MlpPolicy", gym.make("scfo_gym/SafeBenoit-v0", horizon=3), seed=0).learn(50)
    model.save(path := tmp_path / "ars.zip")
    assert np.array_equal(*(run("Benoit", x, horizon=3)["target"] for x in (model, path)))


def test_options_of_a_run_do_not_mislead_the_shield_or_the_wrappers_outside_it():
    with pytest.raises(ValueError, match="own reset chooses its start"):
        run(make, start=[0.9, 0.9])
    noisy = load_problem(lambda: make(noise=0.01))
    assert make_env(noisy, gradients=False).options["noise"] == 0.01
    with pytest.raises(ValueError, match="FlattenObservation was made for"):
        run(gym.wrappers.FlattenObservation(make()), observe="values")
    for options in ({}, {"observe": "values", "steer": True}):
        assert run(gym.wrappers.TimeLimit(make(), 2), **options).score()["experiments"] == 2


@pytest.mark.parametrize("plant", ["scfo_gym/Benoit-v0", lambda: gym.make("scfo_gym/Benoit-v0")])
def test_a_plain_environment_of_ours_gets_the_shield_that_was_asked_for(plant):
    runs = [run(plant, "fixed:0,0", shield=x, horizon=3).score() for x in (True, False)]
    assert [score["violations"] for score in runs] == [0, 3]


def test_an_objective_that_is_the_reward_is_scored_from_the_start():
    def rewarded():
        return make(read=lambda observation, reward, info: (-reward, [info["heat"] - 1]))

    assert run(rewarded, "none", horizon=2).score()["start_objective"] == pytest.approx(0.65)
    gain, _ = _played(load_problem(rewarded), "fixed:0.5,0.4", {"shield": False, "horizon": 1})
    assert gain == pytest.approx(0.65 - 0.13)


def test_a_missing_reading_hides_no_violation_and_spoils_no_policy():
    gappy = make(read=lambda info: (info["loss"], [info["heat"] - 1, None]))
    largest = run(gappy, "fixed:1,1", shield=False, horizon=1).largest()
    assert np.isnan(largest[0]) and largest[1] == 1
    shown = Scaled(gym.spaces.Box(0, 4, (2,)))(torch.tensor([[np.nan, 3.0]]))
    assert shown.tolist() == [[0.0, 0.5]]


def test_the_buffer_takes_dictionaries_and_refuses_actions_in_other_units():
    options = {"replay_buffer_class": AppliedActionBuffer, "buffer_size": 9}
    stored = SAC("MultiInputPolicy", make(), **options).learn(2).replay_buffer
    assert stored.actions[:2, 0] == pytest.approx(stored.next_observations["valves"][:2, 0])
    rescaled = gym.wrappers.RescaleAction(make(), np.float64(2), np.float64(3))
    with pytest.raises(ValueError, match="take away the wrapper"):
        SAC("MultiInputPolicy", rescaled, **options).learn(2)
