"""``from_function`` on functions as users write them."""

import copy
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
from derive.samples import assert_safe, flat, shielded

from scfo_gym import NotSmooth, PlantError, Problem, SCFOVectorEnv, Shield, make_env

pytestmark = pytest.mark.filterwarnings("error::scfo_gym.EstimatedBoundsWarning")

A = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 3.0]])
BOX = [0.2, 0.3, 0.1], [0.9, 1.4, 0.8], [0.5, 0.6, 0.4]


def unpacked(u):
    x, y, z = u
    return (x - 1) ** 2 + y / z, [x + y - 2, z - 0.7]


def in_place(u):
    u -= 0.1
    u[0] *= 2
    g = np.zeros_like(u)
    g[:2] = u[:2] ** 2 - 1
    g[2] = -1
    return u.sum(), g


def looped(u):
    x = 1.0
    for _ in range(10):
        x += 0.1 * (u[0] - u[1] * x**2)
    return x + u[2], [0.5 - x]


def unused_pole(u):
    _ = np.log(u[0] - 0.3)
    return u[0] ** 2


STYLES = {
    "unpacked": unpacked,
    "in place": in_place,
    "looped": looped,
    "unused pole": unused_pole,
    "slices": lambda u: (np.sum((u[1:] - u[:-1] ** 2) ** 2), u[::-1][:2] - 0.75),
    "matmul": lambda u: (u @ A @ u - u @ [1, 2, 3], A @ u - 2),
    "dot": lambda u: (np.dot(u, A.dot(u)), (np.inner(u, u) - 1, -np.dot([1, 0, 0], u))),
    "reductions": lambda u: (np.prod(u) - np.mean(u) + np.var(u), np.cumsum(u) - 2),
    "of one number": lambda u: (np.sum(u[0]) * np.mean(u[1]) + np.prod(u[2]).item(), []),
    "builtins": lambda u: (sum(pow(x, 2) for x in u), [abs(u[0]) - 1, +u[1] - 1]),
    "array": lambda u: (np.array([u[0], 1.0, u[1] * u[2]]).sum(), np.array([u[0] - 1, -2.0])),
    "norm": lambda u: (np.linalg.norm(u - 2), [np.linalg.norm(u, 3) - 1, np.hypot(*u[:2]) - 1]),
    "norm squared": lambda u: np.linalg.norm(u - 0.45) ** 2,
    "exp": lambda u: (np.exp(u).sum() + np.exp2(u[0]) + np.expm1(-u[1]), [2 ** u[0] - 3]),
    "log": lambda u: (np.sum(u * np.log(u)), [np.log10(u[0]), np.log2(u[1]), -np.log1p(u[2])]),
    "roots": lambda u: (np.sqrt(u).sum() + np.cbrt(-u[0]), [u[0] ** 0.5 - u[1] ** -1.5]),
    "trig": lambda u: (np.sin(9 * u[0]) * np.cos(u[1]) + np.tan(u[2]), [np.radians(u[0]) - 1]),
    "arcs": lambda u: (np.arcsin(u[0]) * np.arccos(u[2]), [np.degrees(np.arctan(u[1])) - 40]),
    "hyperbolic": lambda u: (np.cosh(u - 0.6).sum() + np.sinh(u[0]), np.tanh(u) - 0.6),
    "areas": lambda u: (np.arcsinh(u[1]) + np.arccosh(1 + u[0]) - np.arctanh(u[2]), []),
    "whole powers": lambda u: ((u[0] - 0.6) ** 3 + (u[1] - 2) ** -2 + (u[2] - 1) ** 102, []),
    "odd powers": lambda u: (u[0] ** 0 + u[0] ** 1 + (-u[1]) ** 2.0 + (-u[2]) ** np.int64(3), []),
    "real powers": lambda u: (np.power(u, [0.3, -1.7, 2.5]).sum() + u[0] ** u[1], []),
    "power of zero": lambda u: (0.9 - u[0]) ** 2.5 + (u[1] - 0.3) ** 2.2,
    "division": lambda u: (np.reciprocal(u).sum() + np.divide(u[0], 1 + u[1]), 3 / u[2] - 20),
    "linear algebra": lambda u: (np.trace(np.outer(u, u) @ A), np.diag(u) @ A[0] - 2),
    "stacked": lambda u: (np.square(np.diff(u)).sum(), np.r_[u - 1, np.hstack([u[0], 0.2]) - 1]),
    "polynomial": lambda u: (np.polyval([1, -2, 0.5], u[0]) + np.einsum("i,i", u, u), ()),
    "copies": lambda u: (np.array(u)[0] * np.asarray(u)[1] + copy.deepcopy(u)[2], None),
    "number types": lambda u: (np.float32(0.1) * u[0] + u[1] * True + u[2] * Fraction(1, 3), []),
    "column": lambda u: (u[None] @ A @ u[:, None], u[:, None] - 1.5),
    "nested": lambda u: [u[0] * u[1], [u[0] - 1, u[1:] - 1.2]],
    "one constraint": lambda u: (-u[0], u @ u - 1),
    "objective alone": lambda u: np.sum((u - 0.7) ** 2),
    "constants": lambda u: (u[0], [-1, np.float64(-2), 0 * u[1] - 1]),
}


@pytest.mark.parametrize("style", STYLES)
def test_ordinary_numpy_is_traced_proved_and_improved_safely(style):
    fn = STYLES[style]
    problem = Problem.from_function(fn, *BOX)
    assert problem.bounds.origin == "proved"
    with np.errstate(invalid="ignore"):
        for u in np.random.default_rng(1).uniform(*BOX[:2], (3, 3)):
            table = problem.evaluate(u)
            assert table[:, 0] == pytest.approx(flat(fn(u.copy())), rel=1e-13, abs=1e-14)
            for i, move in enumerate(1e-6 * np.eye(3)):
                slopes = np.subtract(flat(fn(u + move)), flat(fn(u - move))) / 2e-6
                assert table[:, 1 + i] == pytest.approx(slopes, rel=1e-6, abs=1e-7)
        objectives = assert_safe(fn, shielded(problem, 40))
    assert objectives[-1] < objectives[0] - 1e-3


def test_a_constant_objective_holds_still():
    problem = Problem.from_function(lambda u: (3, [u[0] - 1]), *BOX)
    assert (shielded(problem, 3) == BOX[2]).all()


def test_a_profit_with_names_units_and_a_fixed_input():
    def fn(u):
        return u[0] * np.exp(-u[0] * u[1]) + u[2], [u[2] ** 2 - 0.25]

    labels = {"names": ["feed", "rate", "heat"], "units": ["kg/s", "1/s", "W"]}
    problem = Problem.from_function(
        fn, [0, 2, 0], [3, 2, 1], [2, 2, 0], maximize=True, constraint_names=["duty"], **labels
    )
    assert (problem.name, problem.function_names) == ("fn", ("profit", "duty"))
    assert (problem.names, problem.units) == (("feed", "rate", "heat"), ("kg/s", "1/s", "W"))
    inputs = shielded(problem, 100)
    assert_safe(fn, inputs, sign=-1)
    assert inputs[-1] == pytest.approx([0.5, 2, 0.5], abs=1e-3)
    assert (inputs[:, 1] == 2).all()


def test_signs_are_kept_and_a_constant_hessian_is_its_own_bound():
    def fn(u):
        return 0.5 * u @ A @ u, [0.3 * u[0] - u[1], np.log(u[0]) - u[1] ** 2, -1 - 0.7 * u[2] ** 2]

    bounds = Problem.from_function(fn, *BOX).bounds
    assert bounds.objective_curvature == pytest.approx(A, abs=1e-11)
    assert not bounds.constraint_curvature.any()
    assert bounds.lipschitz[0] == pytest.approx([0.33, 1.1, 0])
    assert Problem.from_function(lambda u: u @ A @ u, *BOX).bounds.local is None


def test_local_bounds_save_experiments_where_a_function_is_steep_far_away():
    def fn(u):
        return -u[0], [np.exp(u[0]) - u[1]]

    box = [0, 0], [30, 10], [0, 2]
    plain, local = (Problem.from_function(fn, *box, local=x) for x in (False, True))
    assert shielded(plain, 20)[-1, 0] < 0.01
    assert shielded(local, 20)[-1, 0] > 0.99 * np.log(10)
    with pytest.raises(ValueError, match="does not cover"):
        Problem(local.measure, [0, 0], [40, 10], [0, 2], local.bounds)


def bent(u, p):
    return np.exp(p[0] * u[0]) + (u[1] - p[1]) ** 2, [u[0] ** 2 + p[0] * u[1] ** 4 - 1]


def family():
    ranged = {"parameters": [1, 1], "parameter_range": ([0.5, 0], [2, 2])}
    return Problem.from_function(bent, [-2, -2], [2, 2], [0, 0], **ranged)


def test_every_member_of_a_family_is_improved_safely():
    env = make_env(family(), randomize=True, strict=True)
    for seed in range(5):
        inputs = [env.reset(seed=seed)[1]["input"]]
        env.action_space.seed(seed)
        inputs += [env.step(env.action_space.sample())[-1]["input"] for _ in range(25)]
        objectives = assert_safe(lambda u: bent(u, env.unwrapped.parameters), inputs)
        assert objectives[-1] < objectives[0]


@pytest.mark.parametrize("options", [{"method": "paper"}, {"gradients": False}])
def test_derived_bounds_serve_the_other_shields(options):
    inputs = shielded(family(), 60, **options)
    objectives, constraints = zip(*(bent(u, [1, 1]) for u in inputs), strict=True)
    assert np.max(constraints) <= 0
    assert min(objectives) < objectives[0] - 0.5


def test_a_batch_and_a_pickle_follow_the_single_path():
    problem = Problem.from_function(STYLES["trig"], *BOX)
    actions = np.random.default_rng(0).uniform(-1, 1, (10, 3, 3)).astype(np.float32)
    batch, single = (
        SCFOVectorEnv(plant=problem, num_envs=3),
        make_env(pickle.loads(pickle.dumps(problem))),
    )
    batch.reset(seed=0), single.reset(seed=0)
    for action in actions:
        assert batch.step(action)[-1]["input"][2] == pytest.approx(
            single.step(action[2])[-1]["input"]
        )


@pytest.mark.parametrize("traced", [True, False])
def test_units_change_the_path_only_by_rounding(traced):
    warnings.simplefilter("error" if traced else "ignore")

    def fn(u):
        x, y = u if traced else map(float, u)
        return np.exp(x - y) + 1 / (y + 2) + x**2, np.array(
            [x**4 + y**2 - 0.8, np.sin(2 * x) - y - 1]
        )

    def path(inputs, outputs):
        def scaled(u):
            objective, constraints = fn(u / inputs)
            return outputs[0] * objective, outputs[1:] * constraints

        problem = Problem.from_function(scaled, -inputs, inputs, [0.4, -0.1] * inputs)
        return shielded(problem, 15) / inputs

    plain = path(np.ones(2), np.ones(3))
    assert np.abs(plain[-1] - plain[0]).max() > 0.5
    for inputs, outputs in [([6, -6], [0, 0, 0]), ([0, 0], [-6, 6, -6]), ([-6, 6], [6, -6, 6])]:
        # Differences divide the rounding of the values by their step.
        tolerance = 1e-7 if traced else 1e-4
        assert path(10.0 ** np.array(inputs), 10.0 ** np.array(outputs)) == pytest.approx(
            plain, abs=tolerance
        )


@pytest.mark.parametrize(
    ("fn", "what", "where"),
    [
        (lambda u: abs(u[0] - 0.3), "kink", 0.3),
        (lambda u: np.sqrt((u[0] - 0.3) ** 2), "kink", 0.3),
        (lambda u: np.linalg.norm(u - 0.3), "kink", 0.3),
        (lambda u: u[1] / (u[0] - 0.3), "pole", 0.3),
        (lambda u: np.tan(2 * u[0] - 1.2), "pole", (1.2 - np.pi / 2) / 2),
        (lambda u: np.sqrt(u[0] + 1), "infinite slope", -1),
        (lambda u: (u[0] + 1) ** 1.5, "pole or an undefined", -1),
        (lambda u: np.log((u[0] - 0.3) ** 2), "pole", 0.3),
        # CasADi simplifies these to smooth functions, but NumPy gives NaN.
        (lambda u: (u[0] - 0.25) / (u[0] - 0.25), "pole", 0.25),
        (lambda u: np.sqrt(u[0] + 1 - 1e-12) ** 2, "undefined", -1),
        (lambda u: 0 * np.log(u[0] + 1) + u[1], "undefined", -1),
    ],
)
def test_a_kink_or_pole_is_named_with_its_place(fn, what, where):
    with pytest.raises(NotSmooth, match=what) as caught:
        Problem.from_function(fn, [-1, -1], [1, 1], [0.9, 0.9])
    assert pickle.loads(pickle.dumps(caught.value)).where[0] == pytest.approx(where, abs=1e-6)


def test_a_near_pole_that_intervals_cannot_rule_out_is_estimated():
    def fn(u):
        x, y, z = u
        return 1 / (x * x + y * y + z * z - x * y - y * z - z * x + 0.05), []

    with pytest.warns(UserWarning, match="no bounds could be proved.*whole box"):
        problem = Problem.from_function(fn, [-1] * 3, [1] * 3, [0.2, 0, -0.1], local=False)
    assert problem.bounds.origin == "estimated"
    assert np.ptp(assert_safe(fn, shielded(problem, 20))) > 0.1


def test_a_function_that_keeps_a_symbol_is_told_so():
    last = [1.0]

    def fn(u):
        last[0] = 0.5 * (last[0] + u[0] / last[0])
        return last[0]

    with pytest.raises(TypeError, match="depend on its arguments alone"):
        Problem.from_function(fn, *BOX)


def test_a_proof_can_be_declined():
    problem = Problem.from_function(looped, *BOX, prove=False, local=False)
    assert problem.bounds.origin == "estimated"
    assert not problem.bounds.gradient_error.any()
    assert np.ptp(assert_safe(looped, shielded(problem, 20))) > 0.3


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"fn": 3}, TypeError, "fn must be a function"),
        ({"fn": lambda u: (1, 2, 3)}, ValueError, r"must return \(objective, constraints\)"),
        ({"fn": lambda u: (u, [])}, ValueError, "one number"),
        ({"fn": lambda u: None}, PlantError, "returns None"),
        ({"fn": lambda u: (u[0], [u[1] <= 0])}, ValueError, "write a <= b as a - b"),
        ({"fn": lambda u: (np.nan, [])}, PlantError, "finite real numbers"),
        ({"fn": lambda u: (u[0] * 1j, [])}, PlantError, "finite real numbers"),
        ({"fn": lambda u: (u[0], [-1, u[0]])}, ValueError, r"infeasible: constraints\[1\]"),
        ({"start": [0, 0.6, 0.4]}, ValueError, r"start\[0\]"),
        ({"upper": [1, np.inf, 1]}, ValueError, r"upper\[1\]"),
        ({"names": ["a"]}, ValueError, "names must be a list of 3"),
        ({"simulator": False}, ValueError, "whole box"),
        ({"maximise": True}, TypeError, "no option 'maximise'.*maximize"),
        ({"parameter_range": ([0], [1])}, ValueError, "nominal parameters"),
        ({"parameters": [2], "parameter_range": ([0], [1])}, ValueError, r"parameters\[0\] is 2"),
    ],
)
def test_bad_input_is_named(change, error, words):
    arguments = {"fn": unpacked, "lower": BOX[0], "upper": BOX[1], "start": BOX[2]} | change
    with pytest.raises(error, match=words):
        Problem.from_function(**arguments)


@pytest.mark.parametrize(
    ("n", "m", "traced", "words"),
    [
        (31, 1, True, "31 inputs .* limit of 30"),
        (2, 51, True, "51 constraints .* limit of 50"),
        (13, 1, False, "13 inputs in a function that cannot be traced .* limit of 12"),
        (2, 21, False, "21 constraints in a function that cannot be traced .* limit of 20"),
    ],
)
def test_a_problem_past_the_limits_is_refused_at_once(n, m, traced, words):
    calls = []

    def fn(u):
        calls.append(u)
        return u[0] if traced else float(u[0]), [-1] * m

    with pytest.raises(ValueError, match=words):
        Problem.from_function(fn, [0] * n, [1] * n, [0] * n)
    assert len(calls) <= 2


def test_the_largest_problem_allowed_works():
    rows = np.random.default_rng(0).normal(size=(50, 30))

    def fn(u):
        return np.sum(np.exp(u) - 2 * u), rows @ u - 3

    problem = Problem.from_function(fn, [-1] * 30, [1] * 30, [0] * 30)
    decision = Shield(problem).step(problem.start, problem.measure(problem.start), [1] * 30)
    assert np.ptp(assert_safe(fn, [problem.start, decision.input])) > 1


def test_an_endless_trace_is_cut_short(monkeypatch):
    monkeypatch.setattr("scfo_gym.derive.symbols.MAX_OPERATIONS", 20)
    with pytest.warns(UserWarning, match="more than 20 operations"):
        problem = Problem.from_function(looped, *BOX, local=False)
    assert problem.bounds.origin == "estimated"
