"""The periodic autoregression, PAR(p)."""

from collections.abc import Mapping

import numpy as np

from xwindgen.blocks import Arrays, Parameter, require_sizes, site_parameter
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.periodic import periodic_autoregression
from xwindgen.margins.laws import (
    Law,
    MatchedLognormal,
    Normal,
    TaperedLognormal,
    log_normal_density,
)
from xwindgen.models.parts.settling import lag_memory
from xwindgen.models.per_site.base import Draws
from xwindgen.models.per_site.periodic import skew_t, yule_walker
from xwindgen.models.per_site.periodic.base import Conditional, Filtered, PeriodicFamily, Scores
from xwindgen.models.per_site.periodic.options import PAR

_PARAMETERS = {
    "autoregression": site_parameter(("period", "lag"), "coefficient of a past score"),
    "innovation_spread": site_parameter(("period",), "standard deviation of the innovations"),
}
_SKEW_T = {
    "innovation_slant": site_parameter((), "slant of the skew-t law"),
    "innovation_freedom": site_parameter((), "degrees of freedom of the skew-t law"),
    "innovation_quantiles": site_parameter(
        ("innovation_knot",), "quantiles of the skew-t law at normal scores from -4.5 to 4.5"
    ),
}
# A zero hides its score. With more of them than this, the residuals' shape is not the innovations'.
_MOST_ZEROS = 0.1


class PARFamily(PeriodicFamily[PAR]):
    """Its state is the last scores, latest first."""

    name = "par"
    options_type = PAR
    signed_option = "transform=None"

    @property
    def skewed(self) -> bool:
        return self.options.innovations == "skew_t"

    @property
    def law(self) -> Law:
        if self.options.transform is None:
            return Normal()
        # Skewed innovations describe the shape of the logarithms. Normal ones cannot, and would
        # then miss the mean and the variance of the values.
        return TaperedLognormal() if self.skewed else MatchedLognormal()

    @property
    def score_parameters(self) -> Mapping[str, Parameter]:
        return _PARAMETERS | _SKEW_T if self.skewed else _PARAMETERS

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        super().check_dynamics(sizes)
        if self.skewed:
            require_sizes(sizes, innovation_knot=len(skew_t.KNOTS))

    def fit_scores(self, scores: Scores) -> tuple[Arrays, int]:
        cycle = self.periods.cycle(self.clock)
        model = yule_walker.fit(scores, cycle, self.periods.count, self.options.order)
        site = {
            "autoregression": model.coefficients,
            "innovation_spread": model.spread,
            "period_order": model.order,
        }
        if self.skewed:
            hidden = scores.zero_share > _MOST_ZEROS
            slant, freedom = (
                skew_t.NEAR_NORMAL if hidden else skew_t.fit(_innovations(site, scores))
            )
            site["innovation_slant"] = np.array(slant)
            site["innovation_freedom"] = np.array(freedom)
            site["innovation_quantiles"] = skew_t.quantiles(slant, freedom).astype(np.float32)
        return site, int(model.order[np.unique(scores.periods)].sum()) + 2 * self.skewed

    def filter_scores(self, site: Arrays, scores: Scores) -> Filtered:
        innovations = _innovations(site, scores)
        if self.skewed:
            shape = float(site["innovation_slant"]), float(site["innovation_freedom"])
            density = skew_t.log_density(innovations, *shape)
            noise = np.interp(innovations, site["innovation_quantiles"], skew_t.KNOTS)
        else:
            noise, density = innovations, log_normal_density(innovations)
        density -= np.log(site["innovation_spread"][scores.periods])
        gain = density - log_normal_density(scores.values)
        return Filtered(noise, np.where(np.isnan(innovations), 0, gain))

    def conditional(self, site: Arrays, scores: Scores) -> Conditional:
        mean, spread = _expected(site, scores), site["innovation_spread"][scores.periods]
        if not self.skewed:
            return Conditional(lambda x: (x - mean) / spread, lambda noise: mean + spread * noise)
        quantiles = site["innovation_quantiles"]
        return Conditional(
            lambda x: np.interp((x - mean) / spread, quantiles, skew_t.KNOTS),
            lambda noise: mean + spread * np.interp(noise, skew_t.KNOTS, quantiles),
        )

    def memory(self, sites: Arrays) -> np.ndarray:
        """A first-order series starts in its law. With more lags, the first ones are only equal."""
        lags = sites["autoregression"].mean(1, dtype=float)
        return np.where(lags[:, 1:].any(1), lag_memory(lags[..., None]), 0)

    def advance_scores(
        self, rows: Arrays, periods: np.ndarray, draws: Draws, past: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        noise = draws.normal()
        if self.skewed:
            span = skew_t.KNOTS[[0, -1]].astype(np.float32)
            noise = look_up(noise, span, rows["innovation_quantiles"].astype(np.float32))
        model = [np.ascontiguousarray(rows[name], float) for name in _PARAMETERS]
        if past is not None:
            return periodic_autoregression(noise, periods, model[0], model[1], past)
        # The first draw is the first score, so even a very slow series starts at its full spread.
        past = np.repeat(noise[:, :1].astype(float), self.options.order, axis=1)
        rest = np.ascontiguousarray(noise[:, 1:])
        scores, past = periodic_autoregression(rest, periods[1:], model[0], model[1], past)
        return np.hstack([noise[:, :1], scores]), past


def _expected(site: Arrays, scores: Scores) -> np.ndarray:
    coefficients = site["autoregression"][scores.periods]
    past = yule_walker.history(scores, coefficients.shape[1])
    return np.where(coefficients == 0, 0, coefficients * past).sum(1)


def _innovations(site: Arrays, scores: Scores) -> np.ndarray:
    return (scores.values - _expected(site, scores)) / site["innovation_spread"][scores.periods]
