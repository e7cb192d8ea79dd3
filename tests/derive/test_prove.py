"""Proved bounds, against derivatives worked out to 70 digits without CasADi or our intervals."""

import itertools
import warnings

import mpmath
import numpy as np
import pytest
from derive.samples import corner_of, ladder
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st

from scfo_gym import NotSmooth, PlantError, Problem, check
from scfo_gym.derive.enclosure import Enclosure
from scfo_gym.derive.envelope import envelope, positive_part
from scfo_gym.derive.trace import Graph

mp = mpmath.MPContext()
mp.dps = 70
NAMES = "exp expm1 log log1p sqrt sin cos tan sinh cosh tanh".split()  # noqa: SIM905
INVERSES = "sin cos tan sinh cosh tanh".split()  # noqa: SIM905
EXACT = {name: getattr(mp, name) for name in NAMES} | {"c": mp.mpf}
EXACT |= {f"arc{name}": getattr(mp, f"a{name}") for name in INVERSES}
NUMPY = {name: getattr(np, name) for name in EXACT if name != "c"} | {"c": float}
FORMS = [
    *(f"{name}({{}})" for name in EXACT if name != "c"),
    *("sin(c(5.3) * {})", "log(c(0.1) + {}**2)", "sqrt(c(0.3) + {}**2)", "abs(c(4) + {})"),
    *("arcsin(c(0.9) * sin({}))", "arctanh(c(0.9) * cos({}))", "arccosh(1 + exp({}))"),
    *("{}**2", "{}**3", "{}**5", "(c(3) + {})**-2", "(c(3) + {})**c(0.3)", "c(1.7)**{}", "-{}"),
]
PAIRS = [
    "{} + {}",
    "{} - {}",
    "{} * {}",
    "{} * {}",
    "{} / (c(1.1) + {}**2)",
    "{} / {}",
    "exp({})**{}",
]
PARTS = st.recursive(
    st.sampled_from(["u[0]", "u[1]", "u[2]", "(c(0.7) * u[0] - u[1])", "(u[2] * p[0])"]),
    lambda parts: (
        st.builds(lambda form, x: f"({form.format(x)})", st.sampled_from(FORMS), parts)
        | st.builds(lambda form, *x: f"({form.format(*x)})", st.sampled_from(PAIRS), parts, parts)
    ),
    max_leaves=4,
)
SOURCES = st.builds(
    lambda pair, form, x, y: pair.format(f"({form.format(x)})", y),
    *map(st.sampled_from, (PAIRS, FORMS)),
    PARTS,
    PARTS,
)


def compiled(source, names):
    return eval(f"lambda u, p: {source}", dict(names))


def derivatives(fn, u, p):
    n, h = len(u), mp.mpf(10) ** -22
    moves = h * np.eye(n, dtype=object)

    def at(move):
        return mp.re(fn([mp.mpf(x) + d for x, d in zip(u, move, strict=True)], [mp.mpf(p[0])]))

    hessian = np.zeros((n, n), object)
    for i, k in itertools.combinations_with_replacement(range(n), 2):
        both, apart = moves[i] + moves[k], moves[i] - moves[k]
        hessian[i, k] = hessian[k, i] = (at(both) + at(-both) - at(apart) - at(-apart)) / (
            4 * h * h
        )
    return np.array([(at(move) - at(-move)) / (2 * h) for move in moves]), hessian


def assert_above(upper, lower):
    """Assert upper ⪰ lower, to far below the rounding of floats."""
    gap = mp.matrix(upper.tolist()) - mp.matrix(lower.tolist())
    assert min(mp.eigsy(gap, eigvals_only=True)) > -1e-22 * (1 + np.abs(lower).max())


def assert_bounded(source, problem, bounds, ends, rng):
    box, exact = np.stack([problem.lower, problem.upper]), compiled(source, EXACT)
    rungs = ladder(bounds, box, corner_of(box, rng))
    for k in (*rng.integers(len(rungs), size=3), -1, -1):
        region, curvature, signed = rungs[k]
        slopes, hessian = derivatives(exact, corner_of(region, rng), corner_of(ends, rng))
        slack = 1e-30 * (1 + np.abs(slopes))
        assert (bounds.slope_range[0, 0] <= slopes + slack).all()
        assert (bounds.slope_range[1, 0] >= slopes - slack).all()
        assert_above(curvature[0], hessian)
        assert_above(signed[1, 0], hessian)
        assert_above(hessian, signed[0, 0])


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(SOURCES, st.integers(0, 2**32 - 1))
def test_proved_bounds_are_never_exceeded(source, seed):
    rng = np.random.default_rng(seed)
    centre, reach = rng.uniform(-1, 1.5, 3), 10 ** rng.uniform(-2, 0.3, 3)
    fn, ends = compiled(source, NUMPY), np.array([[0.8], [1.3]])
    ranged = {"parameters": [1.1], "parameter_range": ends if "p[0]" in source else None}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            problem = Problem.from_function(fn, centre - reach, centre + reach, centre, **ranged)
        except (NotSmooth, PlantError):
            reject()
        except UserWarning as warning:
            assert "no bounds could be proved" in str(warning)
            reject()
    assert problem.bounds.origin == "proved"
    assert_bounded(source, problem, problem.bounds, np.array([[1.1], [1.1]]), rng)
    if problem.family is not None:
        assert_bounded(source, problem, problem.family.bounds, ends, rng)


@pytest.mark.parametrize(
    "source",
    [
        "c(0.1) * (c(0.7) * u[0]**2) - c(0.1 * 0.7) * u[0]**2",
        "c(0.1 * 0.7) * u[0]**2 - c(0.1) * (c(0.7) * u[0]**2)",
        "c(1.7)**((c(0.7) * u[0] - 2) / (c(0.7) * u[0] - 2)) * u[0]**2",
        "c(5) * (c(0.2) * u[0]**2) - u[0]**2",
    ],
)
def test_constants_are_neither_folded_nor_confused(source):
    problem = Problem.from_function(compiled(source, NUMPY), [-1], [1], [0.5], parameters=[1])
    assert problem.bounds.origin == "proved"
    assert_bounded(source, problem, problem.bounds, np.ones((2, 1)), np.random.default_rng(0))


def test_underflow_is_covered():
    problem = Problem.from_function(
        lambda u: 1e-200 * (1e-200 * (1e300 * u[0] ** 2)), [0], [1], [1]
    )
    assert problem.bounds.objective_curvature[0, 0] >= 2e-100


def test_a_proof_is_close_to_the_truth():
    bounds = Problem.from_function(lambda u: u[0] * np.exp(-u[0]), [0], [8], [1]).bounds
    assert np.exp(-3) <= bounds.objective_curvature[0, 0] < 1.01 * np.exp(-3)
    assert bounds.slope_range.ravel() == pytest.approx([-np.exp(-2), 1], abs=0.02)


def test_a_loop_does_not_compound_the_overestimate():
    def fn(u):
        a, b = 1.0, 0.0
        for _ in range(30):
            rate = u[0] * a * a
            a, b = a - u[1] / 30 * rate, b + u[1] / 30 * (rate - 0.3 * u[0] ** 2 * b)
        return -b

    report = check(Problem.from_function(fn, [0.2, 0.5], [2, 5], [0.3, 1]), samples=40)
    assert (report.origin, report.faults) == ("proved", [])
    assert max(x.tightest for x in report.findings if x.tightest) < 2


@pytest.mark.parametrize("form", [*FORMS, *PAIRS, "1 / {}", "{}**c(2.5)", "c(0.2)**({} * {})"])
def test_each_operation_keeps_its_remainder(form):
    """Less its tangent, an operation is all remainder, which affine arithmetic must cover."""
    inner = form.format("u[0]", "u[1]")
    for centre, reach in [(0.5, 0.2), (1.5, 0.3), (-0.5, 0.05), (0.6, 1e-4)]:
        with np.errstate(all="ignore"):
            fn, middle = compiled(inner, NUMPY), np.array([centre, 0.8])
            slopes = [(fn(middle + d, ()) - fn(middle - d, ())) / 2e-6 for d in 1e-6 * np.eye(2)]
        if not np.isfinite(slopes).all():
            continue
        source = f"{inner} - c({slopes[0]}) * u[0] - c({slopes[1]}) * u[1]"
        graph = Graph(lambda u, p, source=source: [compiled(source, NUMPY)(u, p)], 2, 0)
        box = np.stack([middle - reach, middle + reach])
        ends, trouble = Enclosure(graph.proof_tape(0), 1, box, np.zeros((2, 0))).entries(box[None])
        exact, points = compiled(source, EXACT), itertools.product(*np.linspace(*box, 5).T)
        values = [mp.re(exact(list(map(mp.mpf, u)), ())) for u in points]
        assert trouble[0] >= 0 or ends[0, 0, 0, 0] <= min(values) <= max(values) <= ends[0, 1, 0, 0]


def test_an_envelope_lies_above_all_and_spares_unused_inputs():
    matrices = np.random.default_rng(0).normal(size=(40, 4, 4))
    matrices += matrices.swapaxes(1, 2)
    matrices[:, 2] = matrices[:, :, 2] = 0
    bound = positive_part(envelope(matrices))
    assert not bound[2].any()
    for matrix in matrices:
        assert_above(bound, matrix)
    assert np.linalg.eigvalsh(bound)[-1] < 1.5 * np.linalg.eigvalsh(matrices).max()
