"""Each cell keeps its promise against the plant's true values, or is refused with the reason."""

import numpy as np
import pytest
from conformance.routes import DIGITS, ROUTES, VALUES_ONLY, SheetRoute
from conformance.table import Cell, mixed, singles
from conformance.world import World

from scfo_gym import Optimizer
from scfo_gym.shields.core.pieces import Choice
from scfo_gym.shields.planners.cutting_planes.planner import CuttingPlanePlanner
from scfo_gym.shields.planners.trust_region.planner import TrustRegionPlanner


@pytest.mark.parametrize("cell", singles(), ids=str)
def test_one_feature(cell):
    if cell.refusal:
        with pytest.raises(ValueError, match=cell.refusal):
            cell.play()
        return
    world = cell.play(6 if cell.route == "sheet" else 10)
    assert not world.faults and not world.broke
    assert world.gain() > 0


@pytest.mark.parametrize("cell", mixed(36), ids=str)
def test_features_together(cell):
    world = cell.play(8 if cell.route == "sheet" else 12)
    assert not world.faults and world.time > 1


def test_a_start_that_was_read_back_is_no_setting():
    features = frozenset(["own_sigma", "read_back", "resolution"])
    world = Cell("their environment", "ranges", features, 532902).play(20)
    assert not world.faults and not world.broke and world.time == 20


@pytest.mark.parametrize("shield", sorted(VALUES_ONLY))
@pytest.mark.parametrize(
    "features", ["target", "relative max_step", "sigma drift linear", "noise unread resolution"]
)
def test_every_route_gives_the_same_inputs(shield, features):
    features = frozenset(features.split())
    plant = SheetRoute(World(features, 3), shield).plant
    # A plant file rounds its inputs, and widens its ranges by a hair.
    same = {"known": plant.optimizer().spec.known, "bounds": plant.bounds or "learn"}
    same |= {"resolution": [u.resolution or DIGITS for u in plant.inputs]}
    cells = [Cell(route, shield, features, 3) for route in ROUTES if route != "our environment"]
    first, *others = (cell.play(8, **same).settings for cell in cells if cell.exists)
    assert len(first) == 8 and all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("cell", [x for x in mixed(40, 1) if x.route != "sheet"][:12], ids=str)
def test_saving_at_random_moments_changes_nothing(cell):
    kept = cell._replace(features=cell.features - {"reload"}).play(10)
    saved = cell._replace(features=cell.features | {"reload"}).play(10)
    assert np.array_equal(kept.settings, saved.settings)


@pytest.mark.parametrize("shield", sorted(VALUES_ONLY))
@pytest.mark.parametrize("features", ["resolution linear unread", "max_step drift batch"])
def test_no_planner_is_trusted(shield, features, monkeypatch):
    rng = np.random.default_rng(0)

    def rogue(self, target, progress):
        wild = self.safe.centre + rng.uniform(-0.2, 1) * rng.choice([0.01, 0.1, 2, np.nan])
        return Choice(wild, "certified" if shield in ("ranges", "slopes") else "estimate")

    for planner in (CuttingPlanePlanner, TrustRegionPlanner):
        monkeypatch.setattr(planner, "plan", rogue)
    world = Cell("optimizer", shield, frozenset(features.split()), 1).play(25)
    assert not world.faults and not world.broke and world.time > 10


def test_a_refused_call_changes_nothing():
    def model(u):
        if broken:
            raise RuntimeError("the licence has run out")
        return u[0], [-1.0]

    broken, twins = False, [Optimizer([0], [1], [0.5], "learn", model=model) for _ in range(2)]
    for _ in range(4):
        u, broken = twins[0].ask(), True
        with pytest.raises(RuntimeError, match="licence"):
            twins[1].tell(u, 7.0, [-3.0])
        broken = False
        for twin in twins:
            twin.tell(u, u[0] ** 2, [-1.0])
    assert twins[1].experiments == 4 and twins[0].ask() == twins[1].ask()
