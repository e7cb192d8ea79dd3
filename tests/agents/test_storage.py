import base64
import json
import zipfile

import numpy as np
import pytest
from stable_baselines3 import PPO

from scfo_agents import load, run, save, storage, train
from scfo_gym import Noise


def test_a_saved_agent_is_a_plain_model_of_stable_baselines3(saved_agent):
    ours, theirs = (run("Obstacles", x(saved_agent), horizon=3) for x in (load, PPO.load))
    assert np.array_equal(ours["target"], theirs["target"])


def test_loading_leaves_the_callers_generator_alone(saved_agent):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    load(saved_agent)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.filterwarnings("ignore:.*it is untrained")
def test_options_come_back_as_they_were_given(tmp_path):
    path = tmp_path / "new" / "agent"
    train(
        "Obstacles",
        steps=2,
        num_envs=2,
        path=path,
        noise=Noise(sigma="0.1% of scale"),
        start=[0, 0.4],
    )
    options = storage.stored_options(storage.read_record(path))
    assert (options["noise"].sigma, options["start"]) == ("0.1% of scale", [0, 0.4])
    assert run("Obstacles", path, horizon=3, **options).score()["experiments"] == 3
    with pytest.raises(ValueError, match="trained from values alone"):
        run("Obstacles", path)


def test_a_newer_format_is_refused(saved_agent, tmp_path):
    model = load(saved_agent)
    model.scfo["format"] += 1
    save(model, tmp_path / "newer.zip")
    with pytest.raises(ValueError, match="upgrade scfo-gym"):
        load(tmp_path / "newer.zip")
    with pytest.raises(ValueError, match="holds something else"):
        train("Obstacles", path=tmp_path / "newer.zip")


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[:9000] + b"????" + x[9004:]]
)
def test_a_damaged_file_is_refused(saved_agent, tmp_path, damage):
    (tmp_path / "bad.zip").write_bytes(damage(saved_agent.read_bytes()))
    with pytest.raises(ValueError, match="is damaged"):
        load(tmp_path / "bad.zip")


def test_an_agent_is_checked_against_the_plant(saved_agent):
    with pytest.raises(ValueError, match="2 inputs and 3 constraints, but Benoit has 2 and 1"):
        run("Benoit", saved_agent)
    with pytest.raises(ValueError, match="observes gradients"):
        run("Obstacles", saved_agent, gradients=False)
    with pytest.warns(UserWarning, match="targets may be poor"):
        assert run("Corner", saved_agent, horizon=5).score()["violations"] == 0


def test_an_agent_that_needs_another_numpy_says_so(saved_agent, tmp_path):
    with zipfile.ZipFile(saved_agent) as old, zipfile.ZipFile(tmp_path / "new.zip", "w") as new:
        files = {name: old.read(name) for name in old.namelist()}
        data = json.loads(files["data"])
        data["_last_obs"][":serialized:"] = base64.b64encode(b"cnumpy._later\narray\n.").decode()
        files |= {"data": json.dumps(data), "system_info.txt": "- Numpy: 9.1.0\n"}
        for name, content in files.items():
            new.writestr(name, content)
    with pytest.raises(ValueError, match=r"saved under NumPy 9\.1\.0 \(this is .*train it again"):
        load(tmp_path / "new.zip")
