import numba
import numpy as np
import pytest

from scfo_gym.kernels.certificate import bend


@numba.njit
def bent(curvature, extra, box, u, v):
    return bend(curvature, extra, box, u, v)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 7, 8, 11])
@pytest.mark.parametrize("dense", [True, False])
def test_the_bend_is_half_the_quadratic_form_at_every_size(n, dense):
    rng = np.random.default_rng(n)
    curvature, (u, v) = rng.normal(size=(n, n if dense else 1)), rng.normal(size=(2, n))
    v[1::3] = u[1::3]
    box = np.array([np.full(n, -5.0), rng.uniform(5, 9, n)])
    matrix = curvature if dense else np.diag(curvature[:, 0])
    expected = 0.5 * (v - u) @ (matrix + 3 * np.diag((box[1] - box[0]) ** -2)) @ (v - u)
    assert bent(curvature, 3.0, box, u, v) == pytest.approx(expected)
