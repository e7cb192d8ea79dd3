import time

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from scfo_gym.plugins import Sampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def sampler(oven, **options):
    return Sampler(oven.start, lambda t: oven.excess(**t.params), bounds=oven.bounds, **options)


def study_of(oven, storage=None, **options):
    stored = {"storage": storage, "study_name": "oven", "load_if_exists": True}
    return optuna.create_study(sampler=sampler(oven, **options), direction="maximize", **stored)


def objective(oven, top=4):
    def run(trial):
        x = trial.suggest_float("x", 0, 2)  # not in the order of start
        return oven(trial.suggest_float("y", 0, top), x)["profit"]

    return run


def inputs(study):
    return [[t.params["y"], t.params["x"]] for t in study.trials if len(t.params) == 2]


def test_a_stored_study_goes_on_with_the_inputs_of_optimizer(oven):
    storage = optuna.storages.RDBStorage("sqlite:///:memory:")
    for _ in range(2):
        study = study_of(oven, storage)
        study.optimize(objective(oven), 4)
    assert inputs(study) == oven.inputs(8)
    assert list(study.best_trial.constraints.values()) == oven.excess(**study.best_params)
    assert study.sampler.best(study).input.tolist() in inputs(study)


def test_hyperband_hides_no_trial(oven):
    pruner = optuna.pruners.HyperbandPruner(1, 9)
    study = optuna.create_study(sampler=sampler(oven), direction="maximize", pruner=pruner)

    def run(trial):
        trial.report(value := objective(oven)(trial), 0)
        trial.should_prune()  # which sets up the brackets
        return value

    study.optimize(run, 5)
    assert inputs(study) == oven.inputs(5)


def test_the_constraints_of_trials_that_were_added_count(oven):
    first = optuna.create_study(direction="maximize")
    first.enqueue_trial(oven.start)
    first.optimize(objective(oven), 1)
    (study := study_of(oven)).add_trials(first.trials)
    study.optimize(objective(oven), 5)
    assert inputs(study) == oven.inputs(6)


def test_named_constraints_need_an_order_where_an_option_lists_them(oven):
    def run(trial):
        value = objective(oven)(trial)
        for name, excess in zip(("heat", "flow"), oven.excess(**trial.params), strict=True):
            trial.set_constraint(name, excess)
        return value

    study = optuna.create_study(
        sampler=Sampler(oven.start, bounds=oven.bounds), direction="maximize"
    )
    with pytest.raises(ValueError, match="give function_names"):
        study.optimize(run, 2)
    study.sampler = Sampler(oven.start, bounds=oven.bounds, function_names=["f", "heat", "flow"])
    study.optimize(run, 5)
    assert inputs(study) == oven.inputs(6)


@pytest.mark.parametrize("ending", [optuna.TrialPruned, RuntimeError])
def test_a_trial_that_is_cut_short_shows_nothing_to_be_safe(oven, ending):
    def cut(trial):
        objective(oven)(trial)
        trial.report(1e6, 0)
        trial.set_constraint("0", -100.0)
        raise ending

    (study := study_of(oven)).optimize(objective(oven), 4)
    before = study.sampler.best(study).input
    study.optimize(cut, 1, catch=RuntimeError)
    assert (study.sampler.best(study).input == before).all()
    study.optimize(objective(oven), 3)
    assert inputs(study)[4] not in inputs(study)[5:]
    oven.require_safe_gain(inputs(study))


def test_trials_in_threads_differ_and_keep_max_step_in_any_order(oven):
    def run(trial):
        value = objective(oven)(trial)
        time.sleep(0.02)
        ran.append([trial.params["y"], trial.params["x"]])
        return value

    ran = []
    study_of(oven, max_step=0.3).optimize(run, 12, n_jobs=3)
    assert len(set(map(tuple, ran))) > 6 and np.abs(np.diff(ran, axis=0)).max() <= 0.3 + 1e-12
    oven.require_safe_gain(ran)


def test_under_drift_trials_run_one_at_a_time(oven):
    (study := study_of(oven, drift=0.01)).optimize(objective(oven), 2)
    objective(oven)(first := study.ask())
    with pytest.raises(ValueError, match="give their results first"):
        study.optimize(objective(oven), 1)
    study.tell(first, state=TrialState.FAIL)
    study.optimize(objective(oven), 3)
    oven.require_safe_gain(inputs(study))


def test_a_parameter_that_is_enqueued_is_held_and_new_limits_are_kept(oven):
    (study := study_of(oven)).optimize(objective(oven), 4)
    study.enqueue_trial({"y": 1.25})
    study.optimize(objective(oven, top=1.3), 4)
    assert inputs(study)[4][0] == 1.25 and max(y for y, _ in inputs(study)[4:]) <= 1.3
    oven.require_safe_gain(inputs(study))


def test_integers_steps_and_logarithms():
    def run(trial):
        k, rate = (
            trial.suggest_int("k", 0, 100, step=2),
            trial.suggest_float("r", 1e-4, 1, log=True),
        )
        assert trial.suggest_categorical("kind", ["only"]) == "only" and k % 2 == 0
        trial.set_constraint("load", k - 61)
        return -k / 20 + (np.log10(rate) + 2) ** 2 - trial.suggest_float("s", 0, 1, step=0.05)

    study = optuna.create_study(sampler=Sampler({"k": 20, "r": 1e-3, "s": 0.15}))
    study.optimize(run, 10)
    assert max(t.params["k"] for t in study.trials) <= 60
    assert study.best_value < study.trials[0].value - 1


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda t: t.suggest_categorical("x", [0.5, 2]), "one choice in each study"),
        (lambda t: t.suggest_float("z", 0, 1), "start lacks z"),
        (lambda t: t.suggest_float("x", 1, 2), "give a start that it does"),
        (lambda t: t.suggest_float("x", 0.1, 2.1, step=0.2), "whole multiples"),
        (lambda t: t.suggest_float("x", 0, 2), "did not ask for y"),
        (lambda t: t.suggest_float("x", 0, 2) + t.suggest_float("y", 2, 2), "was checked"),
    ],
)
def test_what_cannot_be_kept_safe_is_refused(oven, ask, words):
    with pytest.raises(ValueError, match=words):
        optuna.create_study(sampler=Sampler(oven.start)).optimize(ask, 2)


def test_two_objectives_and_a_second_sampler_are_refused(oven):
    study = optuna.create_study(sampler=sampler(oven), directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="one objective"):
        study.optimize(objective(oven), 1)
    study = optuna.create_study(
        sampler=optuna.samplers.PartialFixedSampler({"x": 2}, sampler(oven))
    )
    with pytest.raises(ValueError, match="another sampler sets x"):
        study.optimize(objective(oven), 1)
