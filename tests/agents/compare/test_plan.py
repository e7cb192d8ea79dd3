import shutil

import numpy as np
import pytest

from scfo_agents import run, save, train
from scfo_agents.compare import plan, worker
from scfo_gym import Noise, plants

pytestmark = pytest.mark.usefixtures("inline", "no_report")


def test_each_run_is_the_one_that_run_plays(small):
    found = small(["Obstacles", "benoit"], ["random", "gradient"], ["none", "paper", "auto"])
    assert len(found.runs()) == 24
    for row in found.runs():
        shield = {"shield": False} if row["method"] == "none" else {"method": row["method"]}
        score = run(row["plant"], row["agent"], row["seed"], horizon=5, **shield).score()
        assert {key: row[key] for key in score} == score


def test_spellings_of_one_thing_are_one_cell(small):
    found = small(["Obstacles", "obstacles"], "random", ["auto", "certified", "none", "unshielded"])
    assert [row["method"] for row in found.summary()] == ["certified", "none"]


def test_plants_that_share_a_name_stay_apart(small, write_plant):
    specs = [write_plant(name=file, simulator=False) for file in ("a.py", "b.py")]
    specs += ["RandomQuadratic:n_inputs=2", "RandomQuadratic:n_inputs=3", "RandomQuadratic"]
    assert [row["plant"] for row in small(specs, "random", "auto").summary()] == [
        "a",
        "b",
        *specs[2:],
    ]


def test_what_cannot_run_is_left_out_with_its_reason(small):
    found = small("Obstacles", ["random", "gradient"], ["paper", "auto"], noise="0.1% of scale")
    assert [(row["agent"], row["method"]) for row in found.summary()] == [("random", "certified")]
    assert "needs exact gradients" in found.skipped[0]
    assert "needs measured gradients" in found.skipped[1]


@pytest.mark.parametrize(
    ("change", "reused"),
    [
        ({}, 4),
        ({"seeds": 3}, 4),
        ({"first_seed": 1}, 2),
        ({"progress": 0.5}, 2),  # an unshielded run does not depend on it
        ({"horizon": 6}, 0),
        ({"start": np.array([0.0, 0.4])}, 0),
        ({"randomize": True}, 0),
        ({"noise": Noise(sigma="0.1% of scale")}, 0),
        ({"fresh": True}, 0),
    ],
)
def test_only_runs_with_the_same_settings_are_reused(small, change, reused):
    small("Obstacles")
    found = small("Obstacles", **change)
    assert (found.reused, found.failures()) == (reused, [])


def test_a_changed_plant_or_library_is_run_again(small, write_plant, monkeypatch):
    def again(extra):
        return small(write_plant(extra), "fixed:0.5,0", "none")

    before = again("extra = 0.0 * (x > 0)").runs()[0]["final_objective"]
    changed = again("extra = 1.0 * (x > 0)")  # which the start does not show
    assert (changed.reused, changed.runs()[0]["final_objective"]) == (0, before + 1)
    assert again("extra = 0.0 * (x > 0)").reused == 2
    for module in (plan, worker):
        monkeypatch.setattr(module, "code_digest", lambda: "a later release")
    assert again("extra = 0.0 * (x > 0)").reused == 0


def test_a_plant_edited_during_the_comparison_is_not_stored_as_the_old_one(small, write_plant):
    plant = write_plant()
    found = small(plant, "fixed", "none", report=lambda *_: write_plant("extra = 1.0"))
    assert "its files have changed" in found.failures()[0]
    assert not list((found.folder / "runs").iterdir())


def test_a_worker_with_other_code_refuses(small, monkeypatch):
    monkeypatch.setattr(worker, "code_digest", lambda: "another release")
    assert "another version of scfo-gym" in small("Obstacles").failures()[0]


@pytest.mark.filterwarnings("ignore:.*untrained")
def test_saved_agents_are_known_by_content_and_run_where_they_fit(small, tmp_path):
    paths = [tmp_path / f"Obstacles-{seed}.zip" for seed in (0, 1)]
    for seed, path in enumerate(paths):
        save(train("Obstacles", steps=15, seed=seed), path)
    pattern = tmp_path / "{plant}-{seed}.zip"
    for row, path in zip(small("Obstacles", pattern, "auto").runs(), paths, strict=True):
        assert row["summed_gap"] == run("Obstacles", str(path), horizon=5).score()["summed_gap"]
    shutil.copy(paths[0], paths[1])
    assert small("Obstacles", pattern, "auto").reused == 1
    found = small(["Obstacles", "Benoit"], paths[0], "auto")
    assert found.reused == 2
    assert "trained on Obstacles" in found.skipped[0]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["Obstacle"], {}, "did you mean Obstacles"),
        (["Obstacles", "randon"], {}, "did you mean random"),
        (["Obstacles", "missing.zip"], {}, "no file missing.zip"),
        (["Obstacles", "random", "safe"], {}, "no method 'safe'"),
        (["GasLift", "two-step"], {}, "nothing can be run.*needs a model"),
        ([[]], {}, "plants is empty"),
        ([plants.load("Benoit")], {}, "my_plant.py:problem"),
        (["Obstacles"], {"seeds": 0}, "seeds"),
        (["Obstacles"], {"seeds": 10**12}, "past the limit"),
        (["Obstacles"], {"horizon": 10**7}, "past the limit"),
        (["Obstacles"], {"timeout": 0}, "timeout"),
        (["Obstacles"], {"workers": 0}, "workers"),
        (["Obstacles"], {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        (["Obstacles"], {"shield": False}, "name methods="),
        (["Obstacles"], {"progres": 0.5}, "no option 'progres'"),
        (["Obstacles", "random", "none"], {"progres": 0.5}, "no option 'progres'"),
        (["Obstacles"], {"progress": 2}, "progress"),
        ([["Obstacles", "GasLift"]], {"start": [0.0, 0.4]}, "GasLift: start"),
        (["Obstacles"], {"drift": np.nan}, "finite"),
        (["Obstacles"], {"start": [0.0, 0.15]}, "infeasible"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(small, tmp_path, names, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        small(*names, **options)
    assert not (tmp_path / "out").exists()
