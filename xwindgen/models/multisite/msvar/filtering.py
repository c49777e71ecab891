"""Follow the regimes through a record with missing values, one step at a time."""

import numpy as np
from scipy.special import softmax

from xwindgen.blocks import Arrays
from xwindgen.models.parts.recent import choose


def filter_step(
    fitted: Arrays,
    regressors: np.ndarray,
    law: np.ndarray,
    observed: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each member: the regimes' new law, a regime drawn from it, and the completed values."""
    seen, covariance = ~np.isnan(observed), fitted["innovation_covariance"]
    among_seen = covariance[:, seen][..., seen]
    precision = np.linalg.inv(among_seen)
    expected = regressors @ fitted["coefficients"]  # (regime, member, series)
    errors = observed[seen] - expected[..., seen]
    deviance = np.vecdot(errors @ precision, errors).T + np.linalg.slogdet(among_seen)[1]
    law = softmax(np.log(law @ fitted["transition"] + 1e-300) - deviance / 2, axis=1)
    regime = choose(law, uniform)
    free = expected + normal @ np.linalg.cholesky(covariance).mT
    values = free + (observed[seen] - free[..., seen]) @ precision @ covariance[:, seen]
    bound = fitted["series_bound"]
    return law, regime, values[regime, np.arange(len(regime))].clip(-bound, bound)
