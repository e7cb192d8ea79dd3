import gymnasium as gym
import imageio.v2 as imageio
import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from trials import Faulty, column, disc_problem, episode

from scfo_gym import make_env, rendering


def pixels(picture, colour, alpha=1.0):
    wanted = 255 * (alpha * np.array(to_rgb(colour)) + 1 - alpha)
    return int((np.abs(picture - wanted).max(axis=-1) < 3).sum())


def test_the_map_shows_infeasible_region_path_target_and_certified_region():
    env = make_env("Obstacles", render_mode="rgb_array", start=[0, 0.4])
    episode(env, 1)
    picture = env.render()
    assert picture.shape == (480, 960, 3) and picture.dtype == np.uint8
    chart = picture[:390, :480]  # without the legend
    assert pixels(chart, rendering.INFEASIBLE) > 10_000
    assert pixels(chart, rendering.REGION, 0.55) > 1000
    assert pixels(chart, rendering.PATH) > 20 and pixels(chart, rendering.TARGET) > 10


def test_the_drawn_region_holds_the_input_and_only_safe_better_points():
    env = make_env("WilliamsOtto", render_mode="rgb_array")
    before, problem = episode(env, 1)[0], env.unwrapped.problem
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (20_000, 2))
    inside = points[env.unwrapped.overlay[1](points) < 0]
    values = np.array([problem.evaluate(u)[:, 0] for u in inside])
    assert len(inside) > 20 and values[:, 1:].max() < 0 and values[:, 0].max() < before["objective"]


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        ("GasLift", {}),
        ("RandomQuadratic", {"n_inputs": 1, "n_constraints": 0}),
        ("Corner", {"method": "paper", "randomize": True}),
        ("Obstacles", {"noise": "1% of scale"}),
        ("Benoit", {"shield": False}),
    ],
)
def test_pictures_follow_the_run_and_leave_it_alone(plant, options):
    env = make_env(plant, render_mode="rgb_array", **options)
    env.reset(seed=0)
    first, infos = env.render(), episode(env, 4)
    assert (env.render() != first).any()
    expected = column(episode(make_env(plant, **options), 4), "input")
    assert column(infos, "input").tolist() == expected.tolist()


def test_a_real_plant_is_not_sampled_for_a_picture_and_names_stay_text():
    plant = Faulty()
    env = make_env(disc_problem(plant, names=[r"$\nope$", "_b"]), render_mode="rgb_array")
    episode(env, 2)
    calls = plant.calls
    assert pixels(env.render(), rendering.PATH) > 20 and plant.calls == calls


def test_human_mode_draws_each_step_and_closes_its_window():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    before = pyplot.get_fignums()
    env = gym.make("scfo_gym/SafeObstacles-v0", render_mode="human")
    episode(env, 2)
    assert pyplot.gcf().axes[0].get_title() == "Obstacles, experiment 2"
    env.close()
    assert pyplot.get_fignums() == before


def test_record_video(tmp_path):
    env = gym.make("scfo_gym/SafeObstacles-v0", render_mode="rgb_array", horizon=3)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    episode(env, 3)
    env.close()
    frames = imageio.mimread(next(tmp_path.rglob("*.mp4")))
    assert len(frames) == 4 and frames[0].shape == (480, 960, 3)
