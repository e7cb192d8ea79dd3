"""Draw the manual's pictures into docs/images: the gallery, the method, and the animation.

    python scripts/manual/pictures.py [NAME ...]

A name is a plant's, ``method`` or ``shield``. tutorials.py draws the tutorials' own pictures.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import TransformAction
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from scfo_agents import Run, run
from scfo_agents.pictures import BROKEN, draw_path
from scfo_gym import Problem, SettleWrapper, Shield, make_env, plants
from scfo_gym.envs.rendering import PATH, REGION, TARGET, draw_map, has_map

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
COLOURS = 96  # a palette makes a chart a third of its size
# Each task under two sets of conditions that put its optimum far apart.
CONDITIONS = {
    "WilliamsOttoPrices": ([950, 135], [1350, 55]),
    "GasField": ([5.4, 20], [1.6, 20]),
    "TwoBasins": ([-0.3], [0.3]),
}


def shrunk(pixels: np.ndarray) -> Image.Image:
    return Image.fromarray(pixels[..., :3]).quantize(COLOURS, Image.Quantize.MAXCOVERAGE)


def save(figure: Figure, path: Path) -> None:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    path.parent.mkdir(parents=True, exist_ok=True)
    shrunk(np.asarray(canvas.buffer_rgba())).save(path, optimize=True)


def draw_state(axes: Axes, problem: Problem, played: Run) -> None:
    """Draw the plant's own picture, or the path on its map, or where each input began and ended."""
    if problem.picture is not None:
        values = np.append(played["objective"][-1], played["constraints"][-1])
        problem.picture(axes, played["input"][-1], values, played.about["parameters"])
    elif has_map(problem):
        draw_path(axes, problem, played)
    else:
        first, last, best = problem.space.to_unit(
            np.array([*played["input"][[0, -1]], played.about["optimum"]])
        )
        axes.vlines(problem.names, first, last, color=PATH)
        axes.plot(first, "s", color="black", markerfacecolor="white")
        axes.plot(best, "*", color="gold", mec="black", ms=12)
        axes.set(ylabel="input, as a share of its range", ylim=(-0.06, 1.06))
        axes.tick_params(axis="x", labelsize=8)


def draw_plant(name: str) -> Figure:
    problem = plants.load(name)
    figure = Figure(figsize=(8.4, 4.2 if problem.picture else 3.1), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2] if problem.picture else [1, 1])
    if name in CONDITIONS:
        for axes, read in zip((left, right), CONDITIONS[name], strict=True):
            draw_state(axes, problem, run(problem, "none", conditions=read, horizon=60))
            said = zip(problem.conditions.names, read, strict=True)
            axes.set_title(", ".join(f"{what} {value:g}" for what, value in said), fontsize=10)
        return figure
    played = run(problem, "none" if name in plants.NETWORKS else "random", horizon=25)
    draw_state(left, problem, played)
    right.plot(played.sign * played["objective"], ".-", color=PATH)
    if not problem.conditions:
        right.axhline(played.sign * played.about["optimal_objective"], color="k", ls=":", lw=0.8)
    right.set(xlabel="experiment", ylabel=problem.objective_name)
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def draw_method() -> Figure:
    """One real step of the certified shield on Obstacles: its target, projection and check."""
    problem = plants.load("Obstacles")
    u, target = np.array([0.05, 0.42]), np.array([0.42, 0.7])
    shield, here = Shield(problem), problem.measure(u)
    applied = shield.step(u, here, target).input
    figure = Figure(figsize=(10.5, 3.6), dpi=100, layout="constrained")
    first, second, third = figure.subplots(1, 3)

    def mark(axes: Axes, point: np.ndarray, text: str, style: str, shift: tuple, **more) -> None:
        colour = TARGET if point is target else PATH
        axes.plot(*point, style, color=colour, markersize=9, **more)
        axes.annotate(text, point, shift, textcoords="offset points", color=colour, ha="center")

    def arrow(axes: Axes, tail: np.ndarray, head: np.ndarray, colour: str, line: str) -> None:
        style = {"arrowstyle": "->", "color": colour, "ls": line, "shrinkA": 6, "shrinkB": 6}
        axes.annotate("", head, tail, arrowprops=style)

    for axes in (first, second):
        draw_map(axes, problem)
        for label in list(axes.texts):
            label.set_visible(False)
        axes.set(xlim=(-0.1, 0.5), ylim=(0.2, 0.8), xticks=[], yticks=[], aspect="equal")
        axes.set(xlabel="input 1", ylabel="input 2")
        axes.text(0.49, 0.5, "infeasible", color=BROKEN, ha="right")
        mark(axes, u, "present\ninput", "o", (-8, -30), markerfacecolor="white")
        mark(axes, target, "target", "X", (0, 10))
    arrow(first, u, target, TARGET, "--")
    x, y = np.meshgrid(np.linspace(-0.1, 0.5, 300), np.linspace(0.2, 0.8, 300))
    inside = shield.region()(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    second.contourf(x, y, inside, [-2, 0], colors=[REGION], alpha=0.55)
    second.text(0.235, 0.29, "safe, and\nbetter", color="#14603a", ha="center")
    arrow(second, target, applied, TARGET, "--")
    arrow(second, u, applied, PATH, "-")
    mark(second, applied, "next input", "o", (-38, 6))

    shares, step = np.linspace(0, 1.5, 60), applied - u
    true = np.array([problem.measure(u + share * step).constraints for share in shares])
    bend = np.einsum("i,jik,k->j", step, shield.region().curvature[1:], step)
    bound = (
        here.constraints + np.outer(shares, here.jacobian @ step) + np.outer(shares**2, bend / 2)
    )
    third.axhspan(0, 1, color="#f3c5bf")
    third.axhline(0, color="#b5493b", lw=0.9)
    third.plot(shares, bound, color=PATH)
    third.plot(shares, true, "k:")
    third.plot([1] * true.shape[1], here.constraints + here.jacobian @ step + bend / 2, "o", c=PATH)
    third.legend(third.lines[1:5:3], ["upper bound", "true value, not known"], fontsize=9, loc=3)
    third.set(ylim=(-1.7, 0.3), xlim=(0, 1.5), yticks=[0], ylabel="the three constraints")
    third.set_xticks([0, 1], ["present input", "next input"])
    titles = "1. The agent names a target", "2. The shield projects it", "3. It checks the step"
    for axes, title in zip((first, second, third), titles, strict=True):
        axes.set_title(title, fontweight="bold", fontsize=11)
    return figure


def draw_structure() -> Figure:
    """The routes, and the five pieces of the core."""
    figure = Figure(figsize=(9, 3.6))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 10), ylim=(0, 4))
    axes.set_axis_off()
    routes = ["environment", "Optimizer", "sheet", "other tuner", "live link"]
    places = {name: (1.0, 3.2 - 0.65 * k) for k, name in enumerate(routes)}
    places |= {"spec": (4, 3.2), "history": (4, 1.9), "driver": (6.3, 1.9)}
    places |= {"planner": (9, 3.2), "check": (9, 0.6)}
    for name, place in places.items():
        colour = "#eeeeee" if name in routes else "#cfe3f5"
        box = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": "0.4"}
        axes.text(*place, name, ha="center", va="center", fontsize=12, bbox=box)
    axes.plot([2, 2], [0.35, 3.45], color="0.4")
    axes.text(1, 3.75, "routes", ha="center", fontweight="bold")
    for words, begin, end, at in (
        ("options", (2, 3.2), (3.55, 3.2), (2.75, 3.3)),
        ("readings", (2, 1.9), (3.45, 1.9), (2.75, 2.0)),
        ("", (4.45, 3.1), (5.9, 2.2), (0, 0)),
        ("", (4.55, 1.9), (5.8, 1.9), (0, 0)),
        ("1. a candidate", (8.4, 3.05), (6.8, 2.1), (7.1, 2.8)),
        ("2. its bounds", (8.5, 0.75), (6.8, 1.7), (8.3, 1.3)),
        ("3. the first input that passes", (6.1, 1.6), (2, 0.6), (4.6, 0.75)),
    ):
        axes.annotate("", end, begin, arrowprops={"arrowstyle": "-|>", "color": "0.25"})
        axes.text(*at, words, ha="center", fontsize=10.5)
    return figure


def draw_guard() -> Figure:
    """Three moves on Heater, sample by sample. The last would starve the flame, and is cut."""
    samples = []

    def read(observation: np.ndarray, reward: float, info: dict) -> tuple:
        samples.append([env.setpoints[0], observation[1], env.phase])
        return info["objective"], info["constraints"]

    def keep(u: np.ndarray) -> np.ndarray:
        env.setpoints = u
        return u

    plant = gym.make("scfo_gym/Heater-v0")
    env = SettleWrapper(TransformAction(plant, keep, None), read, settle=60, start=[4.5, 55])
    env.reset(seed=0)
    for oxygen in (3.2, 2.3, 1.0):
        env.step([oxygen, 55])
    oxygen, monoxide, phases = map(np.array, zip(*samples, strict=True))
    figure = Figure(figsize=(8.4, 4), dpi=100, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    minutes = np.arange(len(samples))
    for axes, values, name in ((top, oxygen, "oxygen setpoint, %"), (bottom, monoxide, "CO, ppm")):
        axes.plot(values, color=PATH, lw=1.2)
        shade = {"transform": axes.get_xaxis_transform(), "color": REGION, "alpha": 0.4, "lw": 0}
        axes.fill_between(minutes, 0, 1, phases == "averaging", label="averaged", **shade)
        axes.set(ylabel=name, xlim=(0, len(samples)))
    cut = int(np.argmax(phases == "turning back")) - 1
    arrow = {"arrowprops": {"arrowstyle": "->"}, "ha": "center"}
    top.annotate("the move to 1 % is cut", (cut, oxygen[cut]), (cut - 45, 3.3), **arrow)
    top.legend(loc="upper right")
    bottom.axhline(150, color=BROKEN, lw=1)
    bottom.text(3, 146, "limit", color=BROKEN, va="top")
    bottom.set(xlabel="minutes")
    return figure


def animate(path: Path) -> None:
    """Random targets on the reactor, as the environment itself draws them."""
    with make_env("WilliamsOtto", render_mode="rgb_array") as env:
        env.reset(seed=0)
        env.action_space.seed(0)
        frames = [env.render()]
        for _ in range(10):
            env.step(env.action_space.sample())
            frames.append(env.render())
    palette = shrunk(np.vstack(frames[1::3]))
    first, *rest = (
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    times = [900] * len(rest) + [2500]
    first.save(path, save_all=True, append_images=rest, duration=times, loop=0)


FIGURES = {"method": draw_method, "structure": draw_structure, "guard": draw_guard}


def draw(name: str, folder: Path = IMAGES) -> None:
    if name == "shield":
        animate(folder / "shield.gif")
    elif name in FIGURES:
        save(FIGURES[name](), folder / f"{name}.png")
    else:
        save(draw_plant(name), folder / "plants" / f"{name}.png")


if __name__ == "__main__":
    known = ["shield", *FIGURES, *plants.ALL]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"among {', '.join(known)}; by default, all")
    for name in parser.parse_args().names or known:
        if name not in known:
            parser.error(f"there is no picture {name!r}")
        draw(name)
