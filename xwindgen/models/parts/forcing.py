"""How covariates and given regimes bear on the regime transitions.

Both are arrays among a family's `inputs`, on steps of their own, and are not stored in a model:
`covariate_modes` (mode, time) with `covariate_spans`, and `given_regimes` with `given_spans`.
"""

import numpy as np

from xwindgen.blocks import Arrays, Parameter
from xwindgen.models.parts.refining import holding, refine, window

COVARIATE_TILT = {
    "covariate_tilt": Parameter(("regime", "covariate_feature"), "log-odds of entering")
}
_STEERING_MODES = 4
_RULED_OUT = -1e4  # log-odds whose exponential is exactly zero


def feature_count(modes: int) -> int:
    return 2 * min(modes, _STEERING_MODES)


def covariate_features(inputs: Arrays, steps: np.ndarray) -> np.ndarray:
    """The leading modes and their squares, levelled off far from zero: (step, feature).

    A warm-up before the covariates sees their first value. A trial run that outlasts them, at fit
    time, goes through them again.
    """
    if "covariate_modes" not in inputs:
        return np.zeros((len(steps), 0))
    spans = inputs["covariate_spans"]
    first, stop = spans[0, 0], spans[-1, 1]
    steps = np.where(steps < stop, steps, first + (steps - first) % (stop - first))
    near = window(spans, steps)
    modes = refine(inputs["covariate_modes"][:_STEERING_MODES, near], spans[near], steps)
    modes = 3 * np.tanh(modes.T.astype(float) / 3)
    return np.hstack([modes, (modes**2 - 1) / 2])


def forced(
    inputs: Arrays,
    covariate_tilt: np.ndarray | None,
    steps: np.ndarray,
    tilt: np.ndarray,
    features: np.ndarray,
    otherwise: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Extend `tilt` (regime, feature) and `features` (step, feature) by whatever is followed.

    Their product is added to the log-odds of entering each regime.
    Where no regime is given, the regimes `otherwise` are followed, unless they are -1.
    """
    tilts, columns = [tilt], [features]
    if covariate_tilt is not None and "covariate_modes" in inputs:
        tilts.append(covariate_tilt)
        columns.append(covariate_features(inputs, steps))
    given = otherwise
    if "given_regimes" in inputs:
        given = inputs["given_regimes"][holding(inputs["given_spans"], steps)]
        given = given if otherwise is None else np.where(given >= 0, given, otherwise)
    if given is not None:
        tilts.append(_RULED_OUT * np.eye(len(tilt)))
        columns.append((given[:, None] >= 0) & (given[:, None] != np.arange(len(tilt))))
    return np.ascontiguousarray(np.hstack(tilts)), np.ascontiguousarray(np.hstack(columns))
