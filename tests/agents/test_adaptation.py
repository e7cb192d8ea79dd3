import numpy as np
import pytest

from scfo_agents import ConstraintAdaptation, ModifierAdaptation, TwoStep, run
from scfo_gym import Bounds, Measurement, Model, Problem


def bowl(model, unit=1.0):
    """Minimise |x − 2|² under x1 + x2 ≤ 2, where u = unit·x: the optimum is x = (1, 1)."""

    def measure(u):
        x = u / unit
        return Measurement(((x - 2) ** 2).sum(), [x.sum() - 2], 2 * (x - 2) / unit, [[1, 1] / unit])

    unit = np.ones(2) * unit
    bounds = Bounds([1.1 / unit], 2 / unit**2, [[0, 0]])
    return Problem(measure, [0, 0], 3 * unit, 0.2 * unit, bounds, model=model, optimum=unit)


def test_constraint_adaptation_removes_an_offset():
    problem = bowl(lambda u: (((u - 2) ** 2).sum(), [u.sum() - 2.8]))
    done = run(problem, "constraint-adaptation", shield=False, horizon=1)
    np.testing.assert_allclose(done["input"][1], [1, 1], atol=1e-5)


@pytest.mark.parametrize("unit", [1.0, np.array([1e-6, 1e6])])
def test_two_step_fits_a_model_of_the_right_form_in_any_units(unit):
    def model(u, p):
        return ((u / unit - p[0]) ** 2).sum(), [p[1] * (u / unit).sum() - 2]

    done = run(bowl(Model(model, [1.2, 0.6]), unit), "two-step", shield=False, horizon=4)
    np.testing.assert_allclose(done["input"][-1] / unit, [1, 1], atol=1e-4)


def test_only_modifier_adaptation_overcomes_wrong_gradients():
    ends = {
        name: run("Benoit", name, shield=False, horizon=25)["input"][-1]
        for name in ("modifier-adaptation", "constraint-adaptation")
    }
    optimum = [0.368458, -0.392993]
    np.testing.assert_allclose(ends["modifier-adaptation"], optimum, atol=1e-3)
    assert np.linalg.norm(ends["constraint-adaptation"] - optimum) > 0.2


@pytest.mark.parametrize("plant", ["WilliamsOtto", "CSTR"])
@pytest.mark.parametrize("agent", ["constraint-adaptation", "two-step", "modifier-adaptation"])
def test_a_wrong_model_is_safe_and_useful_behind_the_shield(plant, agent):
    score = run(plant, agent, horizon=10).score()
    assert (score["violations"], score["rises"]) == (0, 0) and score["final_gap"] < 0.3


def test_the_same_model_breaks_a_limit_without_the_shield():
    assert run("WilliamsOtto", "modifier-adaptation", shield=False, horizon=5).score()["violations"]


def test_a_model_serves_from_noisy_values():
    score = run("Obstacles", "constraint-adaptation", noise="0.1% of scale", horizon=25).score()
    assert score["violations"] == 0 and score["probes"] > 0 and score["final_gap"] < 0.9


def test_a_model_that_fails_in_part_of_the_box_is_avoided_there():
    problem = bowl(lambda u: (((u - 2) ** 2).sum() + 0 * np.log(1.4 - u[0]), [u.sum() - 2]))
    assert run(problem, "constraint-adaptation", horizon=8).score()["final_gap"] < 0.01


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TwoStep("Corner"), "needs a model"),
        (lambda: TwoStep(bowl(lambda u: (0.0, [0.0]))), "fits parameters"),
        (lambda: TwoStep("Obstacles", window=0), "window"),
        (lambda: ModifierAdaptation("Obstacles", weight=2), "weight"),
        (lambda: ConstraintAdaptation(bowl(lambda u: (0.0, [0.0, 1.0]))), "model's values.*shape"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
