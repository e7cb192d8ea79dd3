"""The table of feature × shield × route: what each cell must do, and campaigns drawn from it."""

import warnings
from typing import NamedTuple

import numpy as np
from conformance.routes import ROUTES, SHIELDS
from conformance.world import EXCLUSIVE, FEATURES, World

from scfo_gym import BoundsWarning

EXPERIMENTS = 14
UNSTEADY = {"noise", "sigma", "relative", "estimate", "drift", "own_sigma"}
UNREAD = {"missing", "censored", "lost"}
# What each shield refuses, with a word of its reason. With noise there are no exact gradients, so
# the shield under ranges takes over.
REFUSED = {
    "ranges": {"estimate": "'learn' only|give noise", "model": "'learn' only"},
    "slopes": {"estimate": "'learn' only|give noise", "model": "'learn' only"},
    "gradient": {
        "estimate": "'learn' only",
        "model": "'learn' only|no use for",
    },
    "rehearsed": {
        **dict.fromkeys(UNSTEADY, "no noise or drift"),
        **dict.fromkeys(("model", "resolution", "leeway", "nonlinear", "match"), "no use for"),
        "hold": "without gradients",
    },
}
# These are refused with exact gradients, and served by the ranges as soon as there is noise.
NEEDS_VALUES = {"resolution", "unread", "read_back", "conditions", "leeway", "nonlinear", "match"}


class Cell(NamedTuple):
    route: str
    shield: str
    features: frozenset
    seed: int = 0

    def __str__(self):
        return f"{self.route}, {self.shield}: {' + '.join(sorted(self.features))} ({self.seed})"

    @property
    def exists(self):
        route = ROUTES[self.route]
        clash = any(len(group & self.features) > 1 for group in EXCLUSIVE)
        clash |= self.shield == "gradient" and bool(
            self.features & {*UNREAD, "conditions"}
        )  # it needs every reading
        return self.shield in route.shields and not (clash or route.lacks & self.features)

    @property
    def refusal(self):
        """A pattern that the error must match, or nothing if the cell is served."""
        refused = REFUSED.get(self.shield, {})
        if self.shield == "gradient" and not self.features & UNSTEADY:
            refused = refused | dict.fromkeys(NEEDS_VALUES, "no use for")
            refused |= {"hold": "without gradients"}
        return "|".join(refused[x] for x in sorted(self.features) if x in refused)

    def play(self, experiments=EXPERIMENTS, **more):
        """Return the world after a campaign. True bounds must never be contradicted."""
        world = World(self.features, self.seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if "estimate" not in world:
                warnings.simplefilter("error", BoundsWarning)
            ROUTES[self.route](world, self.shield, **more).play(experiments)
        return world


def singles():
    """Return each cell with one feature, or none."""
    sets = [frozenset(), *(frozenset([feature]) for feature in FEATURES)]
    cells = (Cell(r, s, x, k) for r in ROUTES for s in SHIELDS for k, x in enumerate(sets))
    return [cell for cell in cells if cell.exists]


def mixed(count, seed=0):
    """Return served cells with two or three features."""
    rng, cells = np.random.default_rng(seed), []
    while len(cells) < count:
        features = rng.choice(FEATURES, rng.integers(2, 4), replace=False).tolist()
        route, shield = (str(rng.choice(list(x))) for x in (ROUTES, SHIELDS))
        cell = Cell(route, shield, frozenset(features), int(rng.integers(10**6)))
        if cell.exists and not cell.refusal:
            cells.append(cell)
    return cells
