"""Readings that cannot be learned from may still prove something wrong."""

import numpy as np
import pytest
from trials import DISC_BOUNDS

from scfo_gym import BoundsError, BoundsWarning, NoSafeInput, Optimizer


def started(**options):
    optimizer = Optimizer([-2, -2], [2, 2], [0, 0], DISC_BOUNDS, **options)
    optimizer.tell([0, 0], 0, [-1])
    return optimizer


@pytest.mark.parametrize("objective", [None, np.nan])
def test_a_failure_that_breaks_a_certified_constraint_reaches_the_watchdog(objective):
    optimizer = started(strict=True)
    with pytest.raises(BoundsError, match="g1"):
        optimizer.tell(optimizer.ask(), objective, [5.0])
    optimizer = started()
    with pytest.warns(BoundsWarning):
        optimizer.tell(optimizer.ask(), objective, [5.0])
    assert optimizer.suggest().status == "retreat" and optimizer.ask().tolist() == [0, 0]


def test_the_readings_of_a_partial_failure_are_tested_too():
    optimizer = started(strict=True)
    with pytest.raises(BoundsError, match="it fell by 98"):
        optimizer.tell(optimizer.ask(), None, [-99.0])


def test_a_start_that_is_known_to_be_infeasible_is_never_asked_for():
    optimizer = Optimizer([-2, -2], [2, 2], [1, 1], DISC_BOUNDS)
    with pytest.raises(ValueError, match="infeasible"):
        optimizer.tell([1, 1], None, [1.0])
    optimizer.tell([1.01, 1], -2.01, [1.0201])
    with pytest.raises(NoSafeInput, match=r"g1 is at least 0\.979"):
        optimizer.ask()
    optimizer.tell([0, 0], 0, [-1])
    assert np.square(optimizer.ask()).sum() < 1
