import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scfo_gym import Noise, plugins


def run(oven, options=(), **given):
    def cost(u, sign):
        ran.append(u.tolist())
        return sign * oven(*u)["profit"]

    ran, start = [], [*oven.start.values()]
    limits = [
        NonlinearConstraint(lambda u: oven(*u)["heat"], -np.inf, 105),
        {"type": "ineq", "fun": lambda u, least: oven(*u)["flow"] - least, "args": (6.5,)},
    ]
    given = {"bounds": oven.limits, "constraints": limits, **given}
    options = {"derivative_bounds": oven.bounds, **dict(options)}
    return minimize(cost, start, (-1,), plugins.minimize, options=options, **given), ran


def test_it_runs_the_inputs_of_optimizer_and_goes_on_from_a_result(oven):
    first, ran = run(oven, {"maxfev": 3})
    assert (first.status, first.success, first.nfev) == (1, False, 3)
    result, more = run(oven, {"maxiter": 5, "history": first.optimizer.history})
    assert ran + more == oven.inputs(8)
    assert result.fun == -oven(*result.x)["profit"] and result.assurance == "given"


def test_it_succeeds_at_the_optimum(oven):
    result, ran = run(oven, {"derivative_bounds": "learn"}, tol=0.01)
    assert result.success and result.nfev == len(ran) < 60 and not result.on_trust
    assert result.fun == pytest.approx(-oven(2.5, 1.25)["profit"], abs=0.05)


def test_a_vector_of_limits_a_known_rule_and_a_relative_noise(oven):
    both = NonlinearConstraint(lambda u: [*oven(*u).values()][1:], [-np.inf, 6.5], [105, np.inf])
    rule, share = LinearConstraint([1, 1], ub=2.2), "0.2% of reading"
    given = {"constraints": [both, rule], "bounds": Bounds(0, [4, 2])}
    _, ran = run(oven, {"maxfev": 8, "noise": share}, **given)
    assert ran == oven.inputs(8, linear=rule, noise=Noise(share, zero=[0, -105, 6.5]))


def test_each_form_of_callback(oven):
    def third(intermediate_result):
        if intermediate_result.nfev == 3:
            raise StopIteration

    seen = []
    for callback in (seen.append, lambda x, state: seen.append(state.x)):
        result, _ = run(oven, {"maxfev": 4}, callback=callback)
    assert np.array_equal(seen[:4], seen[4:]) and (seen[-1] == result.x).all()
    result, ran = run(oven, callback=third)
    assert (result.status, result.success, len(ran)) == (99, False, 3)


@pytest.mark.parametrize("failure", [np.inf, np.nan])
def test_it_keeps_away_from_failures(failure):
    def cost(u):
        return -u[0] if u[0] < 0.6 else failure

    result = minimize(cost, [0.2], method=plugins.minimize, bounds=[(0, 1)], options={"maxfev": 12})
    assert 0.45 < result.x[0] < 0.6 and result.fun == -result.x[0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"bounds": None}, "finite"),
        ({"bounds": [(0, None), (0, 2)]}, "finite"),
        ({"constraints": {"type": "eq", "fun": sum}}, "measured equality"),
        ({"constraints": NonlinearConstraint(sum, 1, 1)}, "measured equality"),
        ({"constraints": [sum]}, "a constraint must be"),
        ({"jac": True}, "leave out jac"),
        ({"options": {"ftol": 1e-9}}, "no option ftol"),
        ({"options": {"risk": 7}}, "risk"),
    ],
)
def test_a_refusal_comes_before_any_experiment(given, words):
    given = {"bounds": [(0, 4), (0, 2)], **given}
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(pytest.fail, [1, 0.5], method=plugins.minimize, **given)
