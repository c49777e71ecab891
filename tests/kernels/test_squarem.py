import numpy as np
import pytest

from xwindgen.kernels.em import iterate
from xwindgen.kernels.site_regression import CellRegression, lagged_columns
from xwindgen.kernels.site_transitions import SiteTransitions
from xwindgen.kernels.squarem import iterate_with_leaps


def fit(seed, unit, leaps):
    """Regimes that overlap: the data have none. Gives the objective after each iteration."""
    rng = np.random.default_rng(seed)
    values = unit * np.hypot(*(2 + rng.standard_normal((2, 1, 3001))))
    restart, trace = np.arange(3000) == 0, np.full(2000, np.nan)
    chain = SiteTransitions(np.zeros((3000, 2)), restart, np.ones((3, 3)), np.zeros((3, 2)), False)
    columns = lagged_columns(values, np.arange(1, 3001), 1)
    laws = CellRegression(columns, np.zeros((3, 2, 1)), np.ones((3, 1, 1)), 0.005 * unit**2)
    start = rng.dirichlet(np.ones(3), 3000), np.ones((3, 3))
    start[0][np.arange(3000), np.digitize(columns[-1] / unit, [2.5, 3.5])] += 3
    start[0][:] /= 4
    if leaps:
        fitted = tuple(a.ravel() for a in (chain.matrix, laws.coefficients, laws.covariances))
        *_, converged = iterate_with_leaps(chain, laws, fitted, *start, 1e-7, trace)
    else:
        *_, converged = iterate(chain, laws, *start, 1e-7, trace)
    assert converged
    np.testing.assert_allclose(chain.matrix.sum(1), 1)
    assert laws.covariances.min() >= laws.floor
    return trace[np.isfinite(trace)]


@pytest.mark.parametrize(("seed", "unit"), [(0, 1.0), (1, 1.0), (0, 1e4)])
def test_leaps_reach_as_high_as_plain_em_in_far_fewer_steps(seed, unit):
    plain, leaping = fit(seed, unit, False), fit(seed, unit, True)
    assert np.diff(leaping).min() > -1e-8
    assert leaping[-1] > plain[-1] - 0.5  # a likelihood cannot tell closer fits apart
    assert len(leaping) < len(plain) / 3
