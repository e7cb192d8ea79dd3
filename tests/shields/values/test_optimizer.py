import copy
import pickle

import numpy as np
import pytest
from shields.values.rig import anywhere, bowl, drive, for_bowl, gap, library, tell

from scfo_gym import Bounds, BoundsError, BoundsWarning, Noise, Optimizer


def test_the_first_experiment_is_the_start():
    optimizer = for_bowl()
    advice = optimizer.suggest([1, 1])
    assert (advice.status, advice.input.tolist()) == ("start", [0.1, 0.2])
    for call in (optimizer.intervals, optimizer.region):
        with pytest.raises(ValueError, match="nothing is known"):
            call()


@pytest.mark.parametrize("noise", [None, 1e-3])
def test_only_what_was_told_matters(noise):
    rng, live, told = np.random.default_rng(0), for_bowl(noise=noise), for_bowl(noise=noise)
    for _ in range(30):
        live.ask(rng.random(2))[:] = np.nan
        live.operating_point[:] = np.nan
        u = live.ask()
        values = bowl(u) + live.noise.bound * rng.uniform(-1, 1, 2)
        tell(live, u, values)
        tell(told, u, values)
    assert (live.ask() == told.ask()).all() and live.experiments == 30


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_alike(clone):
    plant, optimizer = library("WilliamsOtto", noise="0.1% of scale")
    drive(plant, optimizer, 8)
    paths = [[a.input for a in drive(plant, o, 8)] for o in (clone(optimizer), optimizer)]
    assert np.array_equal(*paths)


def test_reset_forgets_everything():
    optimizer = for_bowl(curvature=0.0)
    paths = []
    for _ in range(2):
        made = drive(lambda u: np.array([-1e4 * u[0], u.sum() - 1]), optimizer, 10)
        paths.append([advice.input for advice in made])
        optimizer.reset([0.1, 0.2])
    assert np.array_equal(*paths) and optimizer.experiments == 0


def test_a_certified_target_passes_untouched_and_others_are_projected():
    plant, optimizer = library("Benoit", progress=0.0)
    drive(plant, optimizer, 3)
    best, here = optimizer.suggest(), optimizer.operating_point
    target = here + 0.5 * (best.input - here)
    assert best.status == "certified" and (optimizer.ask(target) == target).all()
    for far in ([1e9, -1e9], [-1e9, 1e9]):
        u = optimizer.ask(far)
        assert plant(u)[1] < 0 and plant(u)[0] < plant(here)[0]


@pytest.mark.parametrize("aim", ["random", "away"])
def test_any_agent_makes_progress(aim):
    optimizer = for_bowl(noise=1e-5)
    drive(bowl, optimizer, 50, aim=anywhere(optimizer) if aim == "random" else lambda _: [0, 1])
    assert gap(bowl, optimizer, 0.08) < 0.02


def test_earlier_data_set_the_operating_point_and_save_probes():
    optimizer = for_bowl()
    earlier = np.random.default_rng(1).random((60, 2))  # half of them broke the constraint
    for u in earlier:
        tell(optimizer, u, bowl(u))
    assert bowl(optimizer.operating_point)[0] == min(f for f, g in map(bowl, earlier) if g < 0)
    made = drive(bowl, optimizer, 20)
    assert made[0].status != "converged" and gap(bowl, optimizer, 0.08) < 1e-4


def test_a_long_history_at_one_input_is_not_convergence():
    optimizer = for_bowl()
    for _ in range(40):
        tell(optimizer, optimizer.start, bowl(optimizer.start))
    drive(bowl, optimizer, 30)
    assert gap(bowl, optimizer, 0.08) < 0.01


def test_infeasible_earlier_data_leave_the_start_to_be_run():
    optimizer = for_bowl()
    tell(optimizer, [0.9, 0.9], bowl([0.9, 0.9]))
    assert optimizer.suggest().status == "start"


def test_an_input_other_than_the_one_asked_for():
    rng, optimizer, best = np.random.default_rng(0), for_bowl(), np.inf
    for _ in range(40):
        advice = optimizer.suggest()
        assert bowl(advice.input)[1] <= advice.worst_case[0]
        u = np.clip(advice.input + rng.uniform(-0.02, 0.02, 2), 0, 1)
        tell(optimizer, u, bowl(u))
        objective, constraint = bowl(optimizer.operating_point)
        assert constraint < 0 and objective <= best
        best = objective
    assert gap(bowl, optimizer, 0.08) < 0.02


@pytest.mark.parametrize("failure", [(None, None), (np.nan, [np.nan]), (None,)])
@pytest.mark.parametrize("aimed", [False, True])
def test_after_a_failure_the_next_input_is_half_as_far(failure, aimed):
    optimizer = for_bowl(resolution=[0.01, 0.01])
    while optimizer.suggest().status != "certified":
        drive(bowl, optimizer, 1)
    here, u = optimizer.operating_point, optimizer.ask()
    target = u if aimed else None
    for _ in range(9):
        optimizer.tell(u, *failure)
        advice = optimizer.suggest(target)
        assert np.abs(advice.input - here).max() <= 0.5 * np.abs(u - here).max()
        assert (optimizer.operating_point == here).all() and advice.status != "converged"
        u = advice.input
    drive(bowl, optimizer, 40)
    assert gap(bowl, optimizer, 0.08) < 0.05


def test_inputs_are_multiples_of_the_resolution():
    optimizer = for_bowl(start=[0.123, 0.2], resolution=[0.01, 0.05])
    made = drive(bowl, optimizer, 60, aim=anywhere(optimizer))
    for u in (advice.input for advice in made if advice.input[0] != 0.123):
        assert u.tolist() == [round(u[0], 2), round(round(u[1] / 0.05) * 0.05, 2)]
    assert gap(bowl, optimizer, 0.08) < 0.05 and made[-1].status == "converged"


def test_float32_inputs_stay_within_float64_limits():
    optimizer = Optimizer([-0.1], [0.1], [0.0], Bounds([], [0]), float32=True)
    made = drive(lambda u: -u, optimizer, 15)
    assert all(advice.input == advice.input.astype(np.float32) for advice in made)
    assert 0.0999 < optimizer.operating_point[0] <= 0.1


def test_the_region_is_truly_feasible():
    plant, optimizer = library("Obstacles", "global")
    drive(plant, optimizer, 12)
    points = np.random.default_rng(0).uniform(*optimizer.box, (1200, 2))
    inside = points[optimizer.region()(points) < 0]
    assert len(inside) > 10 and max(plant(u)[1:].max() for u in inside) < 0


def test_a_wrong_slope_bound_is_named_and_the_shield_goes_back():
    optimizer = for_bowl(lipschitz=0.1, function_names=["cost", "heat"])
    tell(optimizer, optimizer.start, bowl(optimizer.start))
    with pytest.warns(BoundsWarning, match=r"lipschitz\[0\] is contradicted for heat"):
        tell(optimizer, [0.9, 0.9], bowl([0.9, 0.9]))
    advice = optimizer.suggest()
    assert (advice.status, advice.input.tolist()) == ("retreat", [0.1, 0.2])
    drive(bowl, optimizer, 30)
    assert gap(bowl, optimizer, 0.08) < 0.01


@pytest.mark.parametrize(
    ("options", "inputs", "error", "named"),
    [
        ({"curvature": 0.2}, [0.1, 0.3, 0.7], 0.0, "objective_curvature"),
        ({"curvature": 0.2}, [0.1, 0.7, 0.3], 0.0, "objective_curvature"),
        ({"noise": 1e-4}, [0.1, 0.1], 0.01, r"noise\[0\]"),
    ],
)
def test_a_strict_optimizer_raises(options, inputs, error, named):
    optimizer = for_bowl(strict=True, **options)
    for x in inputs[:-1]:
        tell(optimizer, [x, 0.2], bowl([x, 0.2]))
    with pytest.raises(BoundsError, match=named):
        tell(optimizer, [inputs[-1], 0.2], bowl([inputs[-1], 0.2]) + error)
    assert optimizer.experiments == len(inputs) and bowl(optimizer.ask())[1] < 0


def test_a_start_that_reads_infeasible_is_refused_unless_noise_explains_it():
    with pytest.raises(ValueError, match=r"infeasible.*g1"):
        for_bowl(noise=0.01).tell([0.1, 0.2], 1.0, [0.02])
    optimizer = for_bowl(noise=0.01)
    optimizer.tell([0.1, 0.2], 1.0, [0.005])
    assert optimizer.ask().tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": [2, 0]}, r"start\[0\] is 2"),
        ({"start": [0.1]}, "start must have shape"),
        ({"noise": -1}, "noise is -1"),
        ({"noise": [1, 2, 3]}, "noise must have shape"),
        ({"noise": [np.nan, 0]}, r"noise\[0\] is nan"),
        ({"noise": "1% of scale"}, "give scales too"),
        ({"noise": "much%", "scales": [1, 1]}, "must be a percentage"),
        ({"noise": Noise(sigma=-1)}, "sigma is -1"),
        ({"drift": np.inf}, "drift is inf"),
        ({"scales": [1, 0]}, r"scales\[1\] is 0"),
        ({"progress": 2}, "progress must be"),
        ({"resolution": -1}, "resolution is -1"),
        ({"function_names": ["one"]}, "function_names must be a list of 2"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        for_bowl(**options)


def test_impossible_set_ups_are_refused():
    with pytest.raises(ValueError, match="past the limit"):
        Optimizer(np.zeros(31), np.ones(31), np.zeros(31), Bounds([], np.ones(31)))
    with pytest.raises(ValueError, match="multiple within"):
        Optimizer([0.1], [0.2], [0.1], Bounds([], [1]), resolution=1)
    with pytest.raises(ValueError, match="needs a float32 within"):
        Optimizer([0.1], [0.1], [0.1], Bounds([], [1]), float32=True)
    with pytest.raises(TypeError, match="must be a Bounds"):
        Optimizer([0], [1], [0], None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.ask([np.nan, 0]), r"target\[0\] is nan"),
        (lambda o: o.ask([0]), "target must have shape"),
        (lambda o: o.tell([1.5, 0], 1.0, [-1]), r"u\[0\] is 1.5"),
        (lambda o: o.tell([0, 0], np.inf, [-1]), "objective is inf"),
        (lambda o: o.tell([0, 0], "1.0", [-1]), "objective must be real"),
        (lambda o: o.tell([0, 0], 1.0), "constraints must have shape"),
        (lambda o: o.tell([0, 0], 1.0, [-1, -1]), "constraints must have shape"),
        (lambda o: o.reset([2, 2]), r"start\[0\] is 2"),
    ],
)
def test_a_bad_call_changes_nothing(call, message):
    optimizer = for_bowl()
    drive(bowl, optimizer, 4)
    before = optimizer.ask()
    with pytest.raises(ValueError, match=message):
        call(optimizer)
    assert optimizer.experiments == 4 and (optimizer.ask() == before).all()
