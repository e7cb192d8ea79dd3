"""One small plant for every plug-in: a profit that rises towards a ceiling on the heat."""

import numpy as np
import pytest

from scfo_gym import Bounds, Optimizer


class Oven:
    start = {"y": 1.0, "x": 0.5}  # noqa: RUF012 (not in alphabetical order, which YAML would give)
    limits = (0.0, 4.0), (0.0, 2.0)
    bounds = Bounds([[1.1, 2.1], [1.1, 0.1]], np.diag([2.0, 2.0]))

    def __call__(self, y, x):
        return {"profit": 20 - (y - 3) ** 2 - (x - 2) ** 2, "heat": 100 + y + 2 * x, "flow": 9 - y}

    def excess(self, y, x):
        read = self(y, x)
        return [read["heat"] - 105, 6.5 - read["flow"]]

    def inputs(self, count, **options):
        """Return what ``Optimizer`` asks for, which must be safe and gain."""
        options = {"bounds": self.bounds, "maximize": True, **options}
        optimizer = Optimizer(*np.transpose(self.limits), [*self.start.values()], **options)
        for _ in range(count):
            u = optimizer.ask()
            optimizer.tell(u, self(*u)["profit"], self.excess(*u))
        asked = [x.input.tolist() for x in optimizer.history]
        self.require_safe_gain(asked)
        return asked

    def require_safe_gain(self, inputs):
        assert max(max(self.excess(*u)) for u in inputs) <= 0
        assert max(self(*u)["profit"] for u in inputs) > self(**self.start)["profit"] + 0.3


@pytest.fixture
def oven():
    return Oven()
