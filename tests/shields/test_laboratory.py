"""What happens in a laboratory, under bounds and under "learn" alike."""

import json
import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from scfo_gym import AtLeast, AtMost, Bounds, Noise, Optimizer, plants

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
both = pytest.mark.parametrize("learn", [False, True], ids=["bounds", "learn"])
START, BEST = [0.1, 0.2], 0.08


def bowl(u):
    """Its optimum is 0.08 at (0.6, 0.4), on the first constraint."""
    x, y = u
    return np.array([(x - 0.8) ** 2 + (y - 0.6) ** 2, x + y - 1, x**2 - y - 0.3])


def for_bowl(learn, start=START, **options):
    bounds = Bounds([[1.1, 1.1], [2.1, 1.1]], [2, 2], [[0, 0], [2, 0]])
    return Optimizer([0, 0], [1, 1], start, "learn" if learn else bounds, **options)


def for_sphere(learn, n, upper, start, slopes=(), **options):
    bounds = Bounds(slopes, [2] * n, [[0] * n] * len(slopes))
    return Optimizer([0] * n, [upper] * n, start, "learn" if learn else bounds, **options)


def run(optimizer, plant, experiments, read=lambda k, values: values, until=-np.inf):
    """Return the inputs asked for, all of which must be feasible."""
    inputs = []
    for k in range(experiments):
        advice = optimizer.suggest()
        if advice.status == "converged" or plant(optimizer.operating_point)[0] <= until:
            break
        values = plant(advice.input)
        assert (values[1:] <= 0).all()
        objective, *constraints = read(k, values)
        optimizer.tell(advice.input, objective, constraints)
        inputs.append(advice.input)
    return np.array(inputs)


def within(share):
    return BEST + share * (bowl(START)[0] - BEST)


@both
@pytest.mark.parametrize("missing", [0, 1, 2])
def test_what_was_measured_is_used(learn, missing):
    def read(k, values):
        return [None if k % 2 and f == missing else x for f, x in enumerate(values)]

    optimizer = for_bowl(learn)
    run(optimizer, bowl, 60, read, until=within(0.01))
    assert bowl(optimizer.operating_point)[0] <= within(0.01)


@both
def test_results_may_come_late(learn):
    optimizer, owed = for_bowl(learn), []
    for _ in range(40):
        values = bowl(u := optimizer.ask())
        assert (values[1:] <= 0).all()
        optimizer.tell(u, None, values[1:])
        owed.append(u)
        if len(owed) > 1:
            optimizer.tell(owed[0], bowl(owed.pop(0))[0], None, late=1)
    assert bowl(optimizer.operating_point)[0] <= within(0.01)


@both
def test_a_reading_below_detection_does_not_flatten_the_slope(learn):
    def read(k, values):
        return [values[0], AtMost(-0.3) if values[1] < -0.3 else values[1], values[2]]

    optimizer = for_bowl(learn)
    run(optimizer, bowl, 60, read, until=within(0.01))
    assert bowl(optimizer.operating_point)[0] <= within(0.01)


@both
def test_runs_lost_at_random_do_not_stall_the_search(learn):
    for seed in range(3):
        lost, optimizer = np.random.default_rng(seed).random(30) < 1 / 3, for_bowl(learn)
        run(optimizer, bowl, 30, lambda k, y, lost=lost: [None] if lost[k] else y, within(0.01))
        assert bowl(optimizer.operating_point)[0] <= within(0.01)


@both
@pytest.mark.parametrize("landing", ["random", "outward", "unread"])
def test_valves_that_miss_their_setting_break_no_limit(learn, landing):
    optimizer, rng = for_bowl(learn, setting_error=0.02), np.random.default_rng(0)
    for _ in range(45):
        setting = optimizer.ask()
        miss = 0.02 if landing == "outward" else rng.uniform(-0.02, 0.02, 2)
        u = np.clip(setting + miss, 0, 1)
        assert bowl(u)[1] <= 0
        optimizer.tell(setting if landing == "unread" else u, bowl(u)[0], bowl(u)[1:])
    assert bowl(optimizer.operating_point + 0.02)[1] <= 0
    # The best setting that is safe under any error gives 0.0968.
    assert bowl(optimizer.operating_point)[0] < (0.2 if landing == "unread" else 0.1068)


@both
def test_no_move_exceeds_max_step(learn):
    optimizer = for_bowl(learn, max_step=0.05)
    inputs = run(optimizer, bowl, 60, until=within(0.002))
    assert np.abs(np.diff(inputs, axis=0)).max() <= 0.05
    assert bowl(optimizer.operating_point)[0] <= within(0.002)


@both
def test_it_walks_back_in_steps_from_an_input_that_was_not_asked_for(learn):
    optimizer = for_bowl(learn, max_step=0.1)
    run(optimizer, bowl, 20)
    optimizer.tell(far := [0.05, 0.05], bowl(far)[0], bowl(far)[1:])
    inputs = run(optimizer, bowl, 10)
    assert np.abs(np.diff([far, *inputs], axis=0)).max() <= 0.1
    assert bowl(inputs[-1])[0] < 0.2


@both
def test_a_mixture_sums_to_one(learn):
    def blend(u):
        return np.array([((u - [0.7, 0.4, 0.1]) ** 2).sum(), 2 * u[0] + u[1] - 1.3])

    rule = LinearConstraint([1, 1, 1], 1, 1)
    optimizer = for_sphere(learn, 3, 1, [0.25, 0.25, 0.5], [[2.1, 1.1, 0.1]], linear=rule)
    inputs = run(optimizer, blend, 40, until=0.0585)
    assert np.abs(inputs.sum(axis=1) - 1).max() < 1e-14
    assert blend(optimizer.operating_point)[0] <= 0.0585  # the optimum is 0.05833


@both
@pytest.mark.parametrize("start", [[0.8, 0.1, 0.1, 0.95], [0.75, 0.25, 0.0, 1.0]])
def test_a_known_rule_is_never_told_and_the_start_may_lie_on_it(learn, start):
    def feeds(u):
        return np.array([((u - [0.9, 0.8, 0.7, 0.6]) ** 2).sum()])

    rule, rng = LinearConstraint([1] * 4, ub=2), np.random.default_rng(0)
    optimizer = for_sphere(learn, 4, 1, start, linear=rule, noise=1e-3)
    goal = 0.25 + 0.01 * (feeds(np.array(start))[0] - 0.25)
    inputs = run(optimizer, feeds, 20, lambda k, y: y + rng.uniform(-1e-3, 1e-3), goal)
    assert inputs.sum(axis=1).max() <= 2 and feeds(optimizer.operating_point)[0] <= goal


@both
@pytest.mark.parametrize("least, start", [(-np.inf, [1, 1, 1]), (12, [10, 1, 1])])
def test_a_whole_number_budget_is_spent_exactly(learn, least, start):
    rule = LinearConstraint([1, 1, 1], least, 12)
    optimizer = for_sphere(learn, 3, 10, start, linear=rule, resolution=1)
    inputs = run(optimizer, lambda u: np.array([((u - [7, 6, 5]) ** 2).sum()]), 60)
    assert (inputs == inputs.round()).all() and least <= inputs.sum(1).min() <= inputs.sum(1).max()
    assert inputs.sum(axis=1).max() == 12 and optimizer.operating_point.tolist() == [5, 4, 3]


@both
def test_an_exact_measurement_is_never_repeated(learn):
    def grid(u):
        return np.array([(u[0] - 2.3) ** 2 + (u[1] - 1.6) ** 2, u.sum() - 4.5])

    optimizer = for_sphere(learn, 2, 4, [1, 1], [[1.1, 1.1]], resolution=1)
    inputs = run(optimizer, grid, 40)
    assert len(np.unique(inputs, axis=0)) == len(inputs) < 25
    assert optimizer.operating_point.tolist() == [2, 2]
    assert optimizer.suggest().held_back == ("doubt" if learn else "resolution")


def test_an_input_that_spans_decades():
    def dose(u):
        return np.array([(np.log10(u[0]) + 3) ** 2 + (u[1] - 0.6) ** 2, u[1] + 50 * u[0] - 0.9])

    optimizer = Optimizer([1e-6, 0], [0.1, 1], [1e-6, 0.1], "learn", log=[True, False])
    assert len(run(optimizer, dose, 30, until=0.01)) < 30


@both
def test_it_follows_conditions_that_move_the_limit(learn):
    def plant(u, ambient):
        return bowl(u)[0], [u[0] + u[1] + 0.04 * (ambient - 20) - 1]

    bounds = "learn" if learn else Bounds([[1.1, 1.1, 0.044]], [2, 2, 0], [[0, 0, 0]])
    optimizer, excess = Optimizer([0, 0], [1, 1], START, bounds, conditions=(15, 25)), []
    for ambient in 20 + 5 * np.sin(2 * np.pi * np.arange(48) / 24):
        cost, limits = plant(u := optimizer.ask(conditions=[ambient]), ambient)
        assert limits[0] <= 0
        optimizer.tell(u, cost, limits, conditions=ambient)
        excess.append(cost - (0.4 + 0.04 * (ambient - 20)) ** 2 / 2)
    assert np.mean(excess[24:]) < 0.01
    with pytest.raises(ValueError, match="pass what they read"):
        optimizer.ask()


@both
def test_narrowing_keeps_the_data(learn):
    optimizer = for_bowl(learn)
    told = len(run(optimizer, bowl, 12))
    optimizer.narrow([0, 0], [0.45, 1])
    assert optimizer.experiments == told and optimizer.operating_point[0] <= 0.45
    assert run(optimizer, bowl, 20)[:, 0].max() <= 0.45
    assert bowl(optimizer.operating_point)[0] == pytest.approx(0.125, abs=1e-3)
    with pytest.raises(ValueError, match=r"upper\[1\] is 2"):
        optimizer.narrow(upper=[1, 2])


@both
def test_a_batch_is_distinct_and_safe_whatever_the_others_give(learn):
    optimizer, rounds = for_bowl(learn), 0
    optimizer.tell(START, bowl(START)[0], bowl(START)[1:])
    while bowl(optimizer.operating_point)[0] > within(0.01):
        batch, rounds = optimizer.ask_many(4), rounds + 1
        assert len(np.unique(batch, axis=0)) == 4 and rounds <= (7 if learn else 4)
        for u in batch[::-1]:
            assert (bowl(u)[1:] <= 0).all()
            optimizer.tell(u, bowl(u)[0], bowl(u)[1:])


@both
def test_a_yield_is_maximised_over_named_inputs(learn):
    def made(temperature, time):
        return 90 - 0.01 * (temperature - 85) ** 2 - 0.5 * (time - 6) ** 2

    bounds = "learn" if learn else Bounds([[1.1, 5.5]], [0.02, 1], [[0, 0]])
    start = {"time": 2, "temperature": 50}
    words = {"names": ["temperature", "time"], "maximize": True}
    optimizer = Optimizer([40, 1], [100, 9], start, bounds, **words)
    for _ in range(25):
        advice = optimizer.suggest({"time": 5})
        u = dict(zip(optimizer.names, advice.input, strict=True))
        assert advice.band[0, 0] - 1e-6 <= made(**u) <= advice.band[1, 0] + 1e-6 or learn
        optimizer.tell(u, made(**u), [u["temperature"] + 5 * u["time"] - 100])
    assert made(*optimizer.operating_point) == pytest.approx(88.5, abs=0.05)
    assert optimizer.predict([75, 5])[0, 0, 0] == pytest.approx(88.5, abs=0.05)
    with pytest.raises(ValueError, match="lacks the input 'time'"):
        optimizer.tell({"temperature": 50}, 1.0, [-1.0])


@both
def test_noise_that_is_a_share_of_the_reading(learn):
    noise, rng = Noise(relative_bound=0.01, zero=[0, -1, -0.3]), np.random.default_rng(0)
    optimizer = for_bowl(learn, noise=noise)

    def read(k, values):
        return values + 0.01 * (values - noise.zero) * rng.choice([-1, 1], 3)

    run(optimizer, bowl, 60, read, until=within(0.1))
    assert bowl(optimizer.operating_point)[0] <= within(0.1)


@both
def test_a_saved_optimizer_goes_on_as_the_first_would(learn, tmp_path):
    options = {"max_step": [0.3, None], "linear": LinearConstraint([1, -1], ub=0.5), "noise": 1e-4}
    optimizer = for_bowl(learn, names=["a", "b"], setting_error=1e-4, **options)
    odd = {2: [None], 4: [None, AtMost(0.0), AtLeast(-2.0)]}
    run(optimizer, bowl, 8, lambda k, values: odd.get(k, values))
    optimizer.narrow(upper={"a": 0.5})
    optimizer.save(path := tmp_path / "campaign.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format"] == 1
    copies = Optimizer.load(path), pickle.loads(pickle.dumps(optimizer))
    expected = run(optimizer, bowl, 4).tolist()
    assert all(run(copy, bowl, 4).tolist() == expected for copy in copies)


def test_local_bounds_are_saved_and_a_model_is_asked_for_again(tmp_path):
    problem, path = plants.load("WilliamsOtto"), tmp_path / "campaign.json"
    box = problem.lower, problem.upper, problem.start
    optimizer = Optimizer(*box, problem.bounds)
    run(optimizer, lambda u: problem.evaluate(u)[:, 0], 5)
    optimizer.save(path)
    assert Optimizer.load(path).ask().tolist() == optimizer.ask().tolist()
    for_bowl(True, model=bowl).save(path)
    with pytest.raises(ValueError, match=r"Optimizer.load\(path, model="):
        Optimizer.load(path)
    assert Optimizer.load(path, model=bowl).ask().tolist() == START


@pytest.mark.parametrize(
    "edit, message",
    [
        (lambda text: text[:-20], "damaged"),
        (lambda text: "[1]", "not a saved Optimizer"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "upgrade scfo-gym"),
        (lambda text: text.replace('"tell"', '"save"'), "not a saved Optimizer"),
        (lambda text: text.replace('"progress"', '"speed"'), "cannot be loaded"),
    ],
)
def test_a_bad_file_is_named(edit, message, tmp_path):
    run(optimizer := for_bowl(True), bowl, 2)
    optimizer.save(path := tmp_path / "campaign.json")
    path.write_text(edit(path.read_text()))
    with pytest.raises(ValueError, match=f"campaign.json.*{message}"):
        Optimizer.load(path)


@pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
@pytest.mark.parametrize("noise", [None, "estimate", 1e-3])
def test_a_start_that_may_land_past_a_limit_is_repeated_only_on_trust(noise):
    start = [0.45, 0.5]
    optimizer = Optimizer([0, 0], [1, 1], start, "learn", setting_error=0.2, noise=noise)
    trusted = []
    for _ in range(10):
        advice = optimizer.suggest()
        u = advice.input
        assert (advice.worst_case <= 0).all()
        trusted += [advice.on_trust] * (u.tolist() == start)
        optimizer.tell(u, (u[0] - 0.8) ** 2 + (u[1] - 0.6) ** 2, [u.sum() - 1])
    assert trusted and all(trusted)  # it may land 0.35 past the limit
