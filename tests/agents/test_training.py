import signal

import numpy as np
import pytest
import torch
from stable_baselines3.common.callbacks import ConvertCallback

from scfo_agents import Interrupted, load, run, storage, summarise, train, training, tuning
from scfo_gym import plants

pytestmark = pytest.mark.filterwarnings("ignore:.*it is untrained")
QUICK = {"num_envs": 2, "hyperparameters": {"n_steps": 16, "batch_size": 32, "n_epochs": 1}}


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().numpy()


def at_step(count, act):
    return lambda done: act() if done == count else None


@pytest.mark.parametrize(("plant", "most"), [("Obstacles", 10), ("WilliamsOtto", 6)])
def test_ppo_learns_with_no_violation(plant, most):
    model = train(plant, steps=9000)
    totals = model.scfo["training"]
    assert (totals["experiments"], totals["violations"]) == (9000, 0)
    assert run(plant, model, horizon=20).score()["experiments_to_1_percent"] <= most


@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", 9000), ("sac", 2400), ("td3", 4000)])
def test_an_agent_halves_the_gap_of_random_steps_on_new_plants(algorithm, steps, tmp_path):
    train("WilliamsOtto", algorithm, steps, randomize=True, path=tmp_path / "agent.zip")
    model = load(tmp_path / "agent.zip")
    random, learnt = (
        summarise([run("WilliamsOtto", x, seed, randomize=True, horizon=30) for seed in range(8)])
        for x in ("random", model)
    )
    assert learnt["violations"] == model.scfo["training"]["violations"] == 0
    assert learnt["summed_gap"] <= 0.5 * random["summed_gap"]


def test_training_never_meets_the_plants_of_an_evaluation():
    met = set()

    def look(names, _):
        met.update(x.tobytes() for x in names["env"].get_attr("parameters"))
        return True

    train("Obstacles", steps=64, randomize=True, callback=ConvertCallback(look), **QUICK)
    runs = [run("Obstacles", seed=seed, randomize=True, horizon=1) for seed in range(4)]
    assert len(met) == 4 and not met & {x.about["parameters"].tobytes() for x in runs}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [7, 1024])
def test_the_defaults_fit_any_batch_and_too_few_steps_are_flagged(count):
    options = {"num_envs": count, "hyperparameters": {"n_epochs": 1}}
    with pytest.warns(UserWarning, match="it is untrained"):
        untrained = train("Obstacles", steps=1, **options)
    trained = train("Obstacles", steps=602 + 2 * count, **options)
    assert not np.array_equal(weights(trained), weights(untrained))


def test_one_seed_gives_one_agent():
    a, b, c = (weights(train("Obstacles", steps=64, seed=x, **QUICK)) for x in (1, 1, 2))
    assert np.array_equal(a, b) and not np.array_equal(a, c)


def test_violations_are_counted_without_the_shield():
    totals = train("Obstacles", steps=64, shield=False, **QUICK).scfo["training"]
    assert totals["violations"] > 10 and totals["worst_violation"] > 0 == totals["corrected"]


@pytest.mark.parametrize("steps", [1, 40, 64])
def test_the_budget_is_passed_by_less_than_one_step_of_the_batch(steps):
    assert train("Obstacles", steps=steps, **QUICK).num_timesteps == steps + steps % 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("algorithm", storage.ALGORITHMS)
def test_a_signal_leaves_a_checkpoint_to_resume(algorithm, number, tmp_path, request):
    usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
    before = signal.signal(number, usual)  # a background job starts with SIGINT ignored
    request.addfinalizer(lambda: signal.signal(number, before))
    path = tmp_path / "agent.zip"
    options = {"path": path, **(QUICK if algorithm == "ppo" else {"num_envs": 2})}
    report = at_step(40, lambda: signal.raise_signal(number))
    with pytest.raises(Interrupted) as stop:
        train("Obstacles", algorithm, 96, report=report, **options)
    assert (stop.value.signal, signal.getsignal(number)) == (number, usual) and not path.exists()
    assert np.array_equal(weights(load(stop.value.checkpoint)), weights(stop.value.model))
    with pytest.raises(ValueError, match="unfinished training"):
        train("Obstacles", algorithm, 96, **options)
    model = train("Obstacles", algorithm, 96, resume=True, **options)
    assert model.num_timesteps == model.scfo["training"]["experiments"] == 96
    assert list(tmp_path.iterdir()) == [path]


def test_a_crash_keeps_the_checkpoint_and_the_older_agent(tmp_path):
    path = tmp_path / "agent.zip"
    train("Obstacles", steps=32, path=path, **QUICK)
    old = path.read_bytes()
    with pytest.raises(ZeroDivisionError):
        train("Obstacles", steps=96, path=path, report=at_step(40, lambda: 1 / 0), **QUICK)
    assert path.read_bytes() == old
    assert storage.read_record(training.checkpoint_of(path))["steps"] == 40


def test_a_checkpoint_is_kept_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", -1.0)
    path, seen = tmp_path / "agent.zip", []
    look = at_step(4, lambda: seen.append(storage.read_record(training.checkpoint_of(path))))
    train("Obstacles", steps=4, path=path, report=look, **QUICK)
    assert seen[0]["steps"] == 2


@pytest.mark.filterwarnings("ignore:plant 0 of the batch failed")
def test_a_plant_that_always_fails_ends_the_training_with_its_error(write_plant, tmp_path):
    plant, done = write_plant("assert u[0] == 0.1, 'no licence'"), []
    with pytest.raises(ValueError, match="no licence"):
        train(plant, path=tmp_path / "agent.zip", report=done.append, **QUICK)
    assert max(done) < 1000 and not list(tmp_path.glob("*.zip"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": "Benoit"}, "trained with plant Obstacles"),
        ({"algorithm": "sac"}, "trained with algorithm ppo"),
        ({"progress": 0.1}, "trained with options"),
        ({"hyperparameters": {"gamma": 0.5}}, "trained with hyperparameters"),
        ({"path": None}, "no agent or checkpoint"),
        ({"algorithm": "dqn"}, "one of ppo, sac, td3"),
        ({"steps": 0}, "steps"),
        ({"seed": 2**32}, "seed"),
    ],
)
def test_a_mistake_is_named_and_loses_nothing(saved_agent, options, message):
    old = saved_agent.read_bytes()
    with pytest.raises(ValueError, match=message):
        train(**{"plant": "Obstacles", "path": saved_agent, "progress": 0.5} | options, resume=True)
    assert saved_agent.read_bytes() == old


@pytest.mark.parametrize(
    ("algorithm", "spoilt", "value"),
    [("ppo", "", np.nan), ("ppo", "log_std", -1e3), ("sac", "critic", np.inf), ("td3", "", np.nan)],
)
@pytest.mark.parametrize("kept", ["agent.zip", "agent.checkpoint.zip"])
def test_a_diverged_agent_replaces_no_file(tmp_path, algorithm, spoilt, value, kept):
    from stable_baselines3.common.callbacks import BaseCallback

    class Diverge(BaseCallback):
        def _on_step(self):
            for name, weights in self.model.policy.named_parameters():
                if spoilt in name:
                    weights.data.fill_(value)
            return True

    own = {"n_steps": 8, "batch_size": 16} if algorithm == "ppo" else {"learning_starts": 8}
    options = {"num_envs": 2, "hyperparameters": own}
    train("Obstacles", algorithm, 16, path=tmp_path / kept, **options)
    good, options["callback"] = (tmp_path / kept).read_bytes(), Diverge()
    with pytest.raises(ValueError, match=f"diverged.*{kept} still holds.*learning_rate"):
        train("Obstacles", algorithm, 32, path=tmp_path / "agent.zip", resume=True, **options)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [good]


def test_resuming_on_a_changed_plant_warns_and_keeps_the_record(tmp_path, write_plant):
    options = {"path": tmp_path / "agent.zip", **QUICK}
    first = dict(train(write_plant(), steps=32, **options).scfo)
    edited = write_plant(options="name='halved', scales=[5, 1]")
    with pytest.warns(UserWarning, match="a plant that has changed"):
        train(edited, steps=64, resume=True, **options)
    with pytest.warns(UserWarning, match="another seed"):
        record = train(edited, steps=96, seed=5, resume=True, **options).scfo
    assert all(record[key] == first[key] for key in ("name", "scales", "seed"))
    later = [(x["steps"], x["name"], x["seed"]) for x in record["resumed"]]
    assert later == [(32, "halved", 0), (64, "halved", 5)]


def test_defaults_follow_from_the_problem():
    small, large, bounded = map(plants.load, ("PowerFlow", "PowerFlow118", "WilliamsOtto"))
    steps = [tuning.default_steps("ppo", problem) for problem in (small, large, bounded)]
    assert steps == [30_000, 8000, 30_000] and tuning.plant_defaults(bounded, {}) == {}
    assert tuning.plant_defaults(small, {"randomize": False}) == {"randomize": False}


def test_an_agent_beats_random_steps_on_loads_that_it_has_not_seen():
    agent = train("PowerFlow", steps=500, observe="values")
    assert agent.scfo["options"]["randomize"] and agent.scfo["training"]["violations"] == 0
    options = {"randomize": True, "observe": "values", "horizon": 8}
    ours, theirs = (
        summarise([run("PowerFlow", player, seed, **options) for seed in range(3)])["summed_gap"]
        for player in (agent, "random")
    )
    assert ours < 0.5 * theirs
