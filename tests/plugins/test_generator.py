import copy
import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContextualVariable, ContinuousVariable

from scfo_gym import Bounds, Noise
from scfo_gym.plugins import Generator


def vocs(**changes):
    stated = {
        "variables": {"y": [0, 4], "x": [0, 2]},
        "objectives": {"profit": "MAXIMIZE"},
        "constraints": {"heat": ["LESS_THAN", 105], "flow": ["GREATER_THAN", 6.5]},
        "constants": {"recipe": "rye"},
    }
    return VOCS(**stated | changes)


def play(generator, oven, rounds, count=1):
    inputs = []
    for _ in range(rounds):
        points = generator.suggest(count)
        assert len(points) == count and all(x["recipe"] == "rye" for x in points)
        generator.ingest([x | oven(x["y"], x["x"]) for x in points])
        inputs += [[x["y"], x["x"]] for x in points]
    return inputs


def test_the_package_loads_no_tuner_until_its_plug_in_is_named():
    code = (
        "import sys, scfo_gym\n"
        "assert not {'gest_api', 'optuna', 'pydantic', 'xopt'} & set(sys.modules)\n"
        "scfo_gym.plugins.Generator\n"
        "sys.modules['optuna'] = None\n"
        "scfo_gym.plugins.Sampler"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'scfo-gym[optuna]'" in ran.stderr.splitlines()[-1]


def test_a_relative_noise_is_a_share_of_the_reading_and_not_of_its_excess(oven):
    generator = Generator(vocs(), oven.start, bounds=oven.bounds, noise="0.2% of reading")
    noise = Noise("0.2% of reading", zero=[0, -105, 6.5])
    assert play(generator, oven, 8) == oven.inputs(8, noise=noise)


def test_asynchronous_xopt_asks_under_its_own_name(oven):
    assert Generator(vocs(), oven.start).generate(1)[0].items() >= oven.start.items()


def test_a_batch_has_its_full_size_and_a_band_holds_on_both_sides(oven):
    band = vocs(constraints={"heat": ["LESS_THAN", 105], "flow": ["BOUNDS", 6.5, 8.2]})
    bounds = Bounds([[1.1, 2.1], [1.1, 0.1], [1.1, 0.1]], np.diag([2.0, 2.0]))
    inputs = play(generator := Generator(band, oven.start, bounds=bounds), oven, 5, count=3)
    assert inputs[:3] == [[1.0, 0.5]] * 3 and not generator.pending
    assert min(y for y, _ in inputs) >= 0.8
    oven.require_safe_gain(inputs)


def test_integers_and_evenly_spaced_values_are_kept(oven):
    variables = {"y": {0, 0.25, *np.arange(0.5, 4.1, 0.25).tolist()}, "x": {0, 1, 2}}
    inputs = play(
        Generator(vocs(variables=variables), {"y": 1, "x": 1}, bounds=oven.bounds), oven, 6
    )
    assert all(y in variables["y"] and isinstance(x, int) for y, x in inputs)
    oven.require_safe_gain(inputs)


def test_a_limit_that_is_tightened_holds_from_then_on(oven):
    play(generator := Generator(vocs(), oven.start, bounds=oven.bounds), oven, 6)
    assert oven(*generator.best().input)["heat"] > 103.5
    generator.vocs.constraints["heat"] = ["LESS_THAN", 103.5]
    assert max(oven(*u)["heat"] for u in play(generator, oven, 4)) <= 103.5


def test_a_dump_keeps_digits_order_options_and_pending_points(oven):
    options = {"bounds": oven.bounds, "max_step": [0.5, np.inf]}
    inputs = play(generator := Generator(vocs(), oven.start, **options), oven, 5)
    (waiting,) = generator.suggest()
    loaded = Generator(**json.loads(json.dumps(generator.model_dump(), sort_keys=True)))
    rows = json.loads(json.dumps(generator.results), parse_float=lambda x: round(float(x), 10))
    loaded.add_data(rounded := SimpleNamespace(to_dict=lambda orient: rows))  # Xopt's own table
    loaded.data = rounded
    assert loaded.results == generator.results and len(loaded.pending) == 1
    loaded.ingest([waiting | oven(waiting["y"], waiting["x"])])
    inputs += [[waiting["y"], waiting["x"]], *play(loaded, oven, 2)]
    assert inputs == oven.inputs(8, **options)


def test_a_dump_never_drops_a_function_silently(oven):
    generator = Generator(vocs(), oven.start, model=lambda u: (0.0, [-1.0, -1.0]))
    with pytest.raises(ValueError, match="model held a function"):
        Generator(**generator.model_dump())


def test_a_copy_reads_the_conditions_of_the_machine_itself(oven):
    class Machine:
        load = 0.2

        def read(self):
            return {"load": self.load}

    loaded = vocs(variables={"y": [0, 4], "x": [0, 2], "load": ContextualVariable(domain=[0, 1])})
    with pytest.raises(ValueError, match="give read_conditions"):
        Generator(loaded, oven.start).suggest()
    copied = copy.deepcopy(Generator(loaded, oven.start, read_conditions=(one := Machine()).read))
    one.load = 7.0
    with pytest.raises(ValueError, match="7"):
        copied.suggest()


@pytest.mark.parametrize("failed", [{"xopt_error": True}, {"profit": np.inf, "heat": 0, "flow": 9}])
def test_a_failed_run_is_not_tried_again(oven, failed):
    play(generator := Generator(vocs(), oven.start, bounds=oven.bounds), oven, 4)
    (point,) = generator.suggest()
    generator.ingest([point | failed])
    assert generator.suggest() != [point]


def test_a_wrong_result_changes_nothing_and_an_unsafe_start_is_never_asked_again(oven):
    generator = Generator(vocs(), oven.start)
    good = oven.start | oven(**oven.start)
    for wrong, words in [(oven.start, "lacks profit"), (good | {"heat": "hot"}, "one number")]:
        with pytest.raises(ValueError, match=words):
            generator.ingest([good, wrong])
    assert not generator.results
    for call in (lambda: generator.ingest([good | {"heat": 106}]), generator.suggest):
        with pytest.raises(ValueError, match=r"results\[0\]: the start .* is infeasible"):
            call()


def test_under_drift_nothing_joins_runs_that_are_under_way(oven):
    generator = Generator(vocs(), oven.start, bounds=oven.bounds, drift=0.01)
    with pytest.raises(ValueError, match="measure it alone"):
        generator.suggest(2)
    play(generator, oven, 1)
    generator.suggest(2)
    with pytest.raises(ValueError, match="give their results first"):
        generator.suggest(1)


def test_a_point_that_never_comes_back_is_named(oven):
    play(generator := Generator(vocs(), oven.start, bounds=oven.bounds, max_step=0.3), oven, 1)
    generator.suggest()
    generator.ingest([oven.start | oven(**oven.start)] * 10)
    with pytest.warns(UserWarning, match="long been waiting"):
        generator.suggest()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objectives": {"a": "MINIMIZE", "b": "MINIMIZE"}}, "one objective"),
        ({"objectives": {"a": "EXPLORE"}}, "one objective"),
        ({"variables": {"y": {"red", "blue"}}}, "make it a constant"),
        ({"variables": {"y": {1, 2, 4}}}, "evenly spaced"),
        ({"variables": {"y": {1, 3, 5}}}, "whole multiples"),
        ({"variables": {"y": [0, 4], "load": "CONTEXTUAL"}}, "finite limits"),
        ({"variables": {"y": ContinuousVariable(domain=[0, 4], dtype=(float, 3))}}, "of its own"),
    ],
)
def test_what_cannot_be_kept_safe_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        Generator(vocs(**changes), {"y": 1})


def test_xopt_runs_dumps_and_resumes_it(oven):
    xopt = pytest.importorskip("xopt")
    xopt.generators.generators[Generator.name] = Generator
    evaluator = xopt.Evaluator(function=json.dumps)
    run = xopt.Xopt(generator=Generator(vocs(), oven.start, max_step=[1, 0.2]), evaluator=evaluator)
    for _ in range(2):
        run = xopt.Xopt.from_yaml(run.yaml())
        run.evaluator.function = lambda x: oven(x["y"], x["x"])
        for _ in range(5):
            run.step()
        run.evaluator = evaluator
    found = run.generator.data[["y", "x"]].values.tolist()
    assert found == oven.inputs(10, bounds="learn", max_step=[1, 0.2]) and len(run.data) == 10
    run.remove_data([9])
    assert list(run.generator.suggest()[0].values()) == [*found[9], "rye"]
