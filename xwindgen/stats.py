"""The classical tests and scores by which wind and streamflow generators are judged.

Every function takes DataArrays with a dimension of dates, and works on each site and each member
by itself. Missing values are skipped, and no transition reaches across a gap. So are the codes by
which this package marks them, -1 in ``regime`` and 0 in ``spi_class``. A plain sequence of numbers
counts as one unbroken series. Results on Dask-backed input are lazy.

The two-sample tests assume independent values. Wind is autocorrelated, so their p-values are
too small, often by far. To judge an ensemble, prefer ``record.weathergen.evaluate(ensemble)``.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xwindgen._checks import listing, whole_number
from xwindgen.diagnostics.statistics import classical
from xwindgen.records.axes import find_time
from xwindgen.records.clock import Clock

__all__ = [
    "auto_dependence",
    "error_scores",
    "forecast_scores",
    "frequency_scores",
    "geometric_sojourn_test",
    "independence_test",
    "joint_frequency",
    "two_sample_test",
    "uniformity_test",
]

_TIME = "_time"
_OTHER_TIME = "_other_time"
_PERIODS = ("month", "season", "hour")
_MOST_STATES = 1000
_MOST_LAGS = 1000
# What stands for a missing value in the package's own integer variables.
_MISSING_CODES = {"regime": -1, "direction_regime": -1, "weather_type": -1, "spi_class": 0}


def two_sample_test(
    observed: ArrayLike,
    simulated: ArrayLike,
    test: Literal["kolmogorov_smirnov", "anderson_darling", "t", "levene"] = "kolmogorov_smirnov",
    *,
    by: Literal["month", "season", "hour"] | None = None,
) -> xr.Dataset:
    """Test whether two series have the same distribution, mean or variance.

    Parameters
    ----------
    observed, simulated : xarray.DataArray or sequence of float
        They may cover different dates.
    test : {"kolmogorov_smirnov", "anderson_darling", "t", "levene"}
        The first two compare distributions. ``"t"`` is Welch's test of the means, and
        ``"levene"`` compares spreads about the median.
    by : {"month", "season", "hour"}, optional
        Test each such period by itself. It becomes a dimension of the result.

    Returns
    -------
    xarray.Dataset
        ``statistic`` and ``p_value``. Anderson-Darling p-values are confined to 0.001 to 0.25.

    Notes
    -----
    The p-values are too small if values are autocorrelated. They are sound for monthly data tested
    by month, whose values lie a year apart, but not for hourly or daily wind.
    """
    if test not in classical.TWO_SAMPLE_TESTS:
        raise ValueError(
            f"test must be one of {listing(classical.TWO_SAMPLE_TESTS)}, not {test!r}."
        )
    series = [_series(observed), _series(simulated, _OTHER_TIME)]
    outputs = ["statistic", "p_value"]
    if by is None:
        return _per_series(classical.two_samples, series, outputs, test=test)
    periods = [_periods(item, by) for item in series]
    shared = np.intersect1d(periods[0], periods[1])
    if not shared.size:
        raise ValueError(f"The two series have no {by} in common. Leave out by= to pool all dates.")
    parts = []
    for period in shared:
        chosen = [item[..., labels == period] for item, labels in zip(series, periods, strict=True)]
        parts.append(_per_series(classical.two_samples, chosen, outputs, test=test))
    return xr.concat(parts, by).assign_coords({by: shared})


def independence_test(states: ArrayLike) -> xr.Dataset:
    """Test whether each state is independent of the one before, so that no chain is needed.

    The statistic is ``2 sum(n_ij log(p_ij / p_j))`` over the counts ``n_ij`` of transitions, as in
    Silva (2018). It is chi-squared if the states are independent and every transition is common.
    On a sparser table the p-value comes from up to 1,999 random tables with the same margins, and
    is at least 0.0005.

    Parameters
    ----------
    states : xarray.DataArray or sequence of int
        Whole numbers, such as classes of speed, with NaN for gaps.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``degrees_of_freedom`` and ``p_value``.
    """
    series = _with_gaps(_series(states))
    outputs = ["statistic", "degrees_of_freedom", "p_value"]
    return _per_series(classical.independence, [series], outputs, labels=_labels(series))


def geometric_sojourn_test(states: ArrayLike) -> xr.Dataset:
    """Test whether the times spent in a state are geometric, as in a first-order Markov chain.

    With ``g(d)`` the share of sojourns that last ``d`` steps, the test of D'Amico, Petroni and
    Prattico compares ``g(1) (1 - g(1))`` with ``g(2)``. A rejection speaks for a semi-Markov model.

    Where fewer than 20 sojourns are expected to last two steps, or longer, the p-value is that of
    an exact test of how many last one step, given their number and their total length.

    Parameters
    ----------
    states : xarray.DataArray or sequence of int
        Whole numbers, with NaN for gaps. Sojourns that touch a gap or an end are left out.

    Returns
    -------
    xarray.Dataset
        Over ``state`` and ``next_state``: the ``statistic``, which is standard normal for many
        geometric sojourns, its two-sided ``p_value``, and the number of ``sojourns``. If none or
        all last one step the formula has no value, and ``statistic`` is the exact test's score.
    """
    series = _with_gaps(_series(states))
    labels, outputs = _labels(series), ["statistic", "p_value", "sojourns"]
    axes = {"state": labels, "next_state": labels}
    return _per_series(classical.geometric_sojourns, [series], outputs, axes, labels=labels)


def uniformity_test(
    residuals: ArrayLike, *, by: Literal["month", "season", "hour"] | None = None
) -> xr.Dataset:
    """Test whether values are uniform from 0 to 1, as the one-step residuals of a true model are.

    This is the Anderson-Darling test, which weighs the tails most (Pereira, 2017, section 4.4.1).

    Parameters
    ----------
    residuals : xarray.DataArray or sequence of float
        Such as the ``residual`` of ``model.weathergen.residuals(record)``.
    by : {"month", "season", "hour"}, optional
        Test each such period by itself. It becomes a dimension of the result.

    Returns
    -------
    xarray.Dataset
        ``statistic`` and ``p_value``, which are NaN for fewer than 8 values.

    Notes
    -----
    The p-values hold for independent values that the model was not fitted to. On the fitted record
    they are too large.
    """
    series = _series(residuals)
    return _by_period(
        lambda chosen: _per_series(classical.uniformity, [chosen], ["statistic", "p_value"]),
        series,
        by,
    )


def auto_dependence(
    residuals: ArrayLike, lags: int = 12, *, by: Literal["month", "season", "hour"] | None = None
) -> xr.Dataset:
    """Find Kendall's tau of a series with its own past (Pereira, 2017, section 5.3.1).

    The one-step residuals of a model that has caught all the memory have none.

    Parameters
    ----------
    residuals : xarray.DataArray or sequence of float
        Any series. Only its ranks count.
    lags : int, default 12
        The longest lag, in time steps. Absent dates count as steps.
    by : {"month", "season", "hour"}, optional
        Take the pairs whose later value lies in each such period. It becomes a dimension.

    Returns
    -------
    xarray.Dataset
        Over ``lag``, from 1: ``tau``, the two-sided ``p_value`` of independence, and the ``limit``
        that the size of tau passes by chance 5% of the time. They are NaN for fewer than 8 pairs.
    """
    lags = whole_number("lags", lags, 1, _MOST_LAGS)
    series, axes = _series(residuals), {"lag": np.arange(1, lags + 1)}

    def taus(later: xr.DataArray) -> xr.Dataset:
        both = [_with_gaps(item, lags) for item in (later, series)]
        return _per_series(
            classical.serial_taus, both, ["tau", "p_value", "limit"], axes, lags=lags
        )

    return _by_period(taus, series, by)


def frequency_scores(
    observed: ArrayLike,
    simulated: ArrayLike,
    bins: int | Sequence[float] | np.ndarray = 16,
    *,
    parameters: int = 0,
) -> xr.Dataset:
    """Score how well the shares of values in classes agree.

    Parameters
    ----------
    observed, simulated : xarray.DataArray or sequence of float
        They may cover different dates.
    bins : int or sequence of float, default 16
        The classes' edges, or how many equal classes span each site's observed range. Values
        outside them count towards the total only.
    parameters : int, default 0
        How many fitted parameters to take from the number of classes in ``chi_squared``.

    Returns
    -------
    xarray.Dataset
        ``r_squared``, ``chi_squared`` and ``rmse``. As is usual for wind distributions,
        ``chi_squared`` is the sum of squared differences over its degrees of freedom. It is not
        Pearson's statistic, and has no p-value.
    """
    edges: Any = np.asarray(bins, float) if np.ndim(bins) else whole_number("bins", bins, 2, 10**6)
    if np.ndim(edges) and (edges.ndim > 1 or edges.size < 3 or not (np.diff(edges) > 0).all()):
        raise ValueError(f"bins must be a count, or at least three ascending edges, not {bins!r}.")
    whole_number("parameters", parameters, 0, (len(edges) - 1 if np.ndim(edges) else edges) - 1)
    series = [_series(observed), _series(simulated, _OTHER_TIME)]
    outputs = ["r_squared", "chi_squared", "rmse"]
    return _per_series(classical.frequency_fit, series, outputs, bins=edges, parameters=parameters)


def error_scores(observed: ArrayLike, predicted: ArrayLike) -> xr.Dataset:
    """Score one series against another, date by date.

    These suit forecasts and filled gaps. A free simulation is not meant to follow the record, and
    a constant would score better than a perfect one.

    Parameters
    ----------
    observed, predicted : xarray.DataArray or sequence of float
        They are compared on the dates that both have.

    Returns
    -------
    xarray.Dataset
        ``mae``, ``mse``, ``rmse`` and ``smape``. The last is the mean of the absolute error over
        the average of the two magnitudes, from 0 to 2. Two zeros count as no error.
    """
    outputs = ["mae", "mse", "rmse", "smape"]
    return _per_series(classical.errors, _simultaneous(observed, predicted), outputs)


def forecast_scores(observed: ArrayLike, forecast: ArrayLike) -> xr.Dataset:
    """Score a one-step forecast relative to the size of the record.

    Parameters
    ----------
    observed, forecast : xarray.DataArray or sequence of float
        They are compared on the dates that both have.

    Returns
    -------
    xarray.Dataset
        Two shares. ``mape`` is the mean of the absolute error over the observed value, without the
        observed zeros (Pereira, 2017). ``mspe`` is the variance of the error over that of the
        record (Bessac, 2014).
    """
    series = _simultaneous(observed, forecast)
    return _per_series(classical.forecast_errors, series, ["mape", "mspe"])


def joint_frequency(first: ArrayLike, second: ArrayLike) -> xr.DataArray:
    """Find how often each regime of one series coincides with each regime of another.

    Parameters
    ----------
    first, second : xarray.DataArray or sequence of int
        Whole numbers, with NaN for gaps. They are compared on the dates that both have.

    Returns
    -------
    xarray.DataArray
        Shares that sum to 1 over ``first_regime`` and ``second_regime``.
    """
    series = _simultaneous(first, second)
    labels = _labels(series[0]), _labels(series[1])
    axes = {"first_regime": labels[0], "second_regime": labels[1]}
    name = "joint_frequency"
    return _per_series(classical.joint_shares, series, [name], axes, labels=labels)[name]


def _series(values: ArrayLike, dim: str = _TIME) -> xr.DataArray:
    """The values with time as the last dimension, named `dim`."""
    if isinstance(values, xr.Dataset):
        raise TypeError(f"Give one variable, not a Dataset: one of {listing(values.data_vars)}.")
    if not isinstance(values, xr.DataArray):
        if np.ndim(values) != 1:
            raise ValueError("Give one series, or a DataArray with a dimension of dates.")
        values = xr.DataArray(np.ma.asarray(values))
    if values.dtype.kind not in "biuf":
        raise TypeError(f"The series holds {values.dtype}. Convert it to numbers first.")
    time = values.dims[0] if values.ndim == 1 else find_time(values)
    if not values.sizes[time]:
        raise ValueError("The series is empty. Check the selection.")
    if codes := _missing_codes(values):
        values = values.where(~values.isin(codes))
    return values.reset_coords(drop=True).rename({time: dim}).transpose(..., dim)


def _missing_codes(values: xr.DataArray) -> list[Any]:
    """Either the name or the attributes are enough, since xarray drops each in some operations."""
    attrs = values.attrs
    codes = [code for name, code in _MISSING_CODES.items() if name == values.name]
    if str(attrs.get("long_name")).endswith(", or -1"):
        codes.append(-1)
    meanings = str(attrs.get("flag_meanings", "")).split()
    flags = zip(np.ravel(attrs.get("flag_values", [])), meanings, strict=False)
    codes += [code for code, meaning in flags if meaning == "undefined"]
    return codes + [
        code for name in ("_FillValue", "missing_value") for code in np.ravel(attrs.get(name, []))
    ]


def _has_dates(series: xr.DataArray) -> bool:
    return hasattr(series.indexes.get(series.dims[-1]), "month")


def _periods(series: xr.DataArray, by: str) -> np.ndarray:
    if by not in _PERIODS:
        raise ValueError(f"by must be None or one of {listing(_PERIODS)}, not {by!r}.")
    if not _has_dates(series):
        raise ValueError(f"Testing by {by} needs dates. Give DataArrays with a time coordinate.")
    return getattr(series[series.dims[-1]].dt, by).values


def _by_period(
    test: Callable[[xr.DataArray], xr.Dataset], series: xr.DataArray, by: str | None
) -> xr.Dataset:
    """Apply `test` to the series, or for each period to the series with NaN at all other dates."""
    if by is None:
        return test(series)
    labels = xr.Variable(_TIME, _periods(series, by))
    periods = np.unique(labels.values)
    parts = [test(series.where(labels == period)) for period in periods]
    return xr.concat(parts, by).assign_coords({by: periods})


def _simultaneous(first: ArrayLike, second: ArrayLike) -> list[xr.DataArray]:
    series = [_series(first), _series(second)]
    lengths = [item.sizes[_TIME] for item in series]
    if not all(_TIME in item.indexes for item in series) and lengths[0] != lengths[1]:
        raise ValueError(
            f"The series have {lengths[0]} and {lengths[1]} values, and no dates to match them by. "
            "Give series of one length."
        )
    return _aligned(series)


def _aligned(series: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    aligned = xr.align(*series, join="inner", copy=False)
    if empty := [dim for item in aligned for dim, size in item.sizes.items() if not size]:
        what = "date" if empty[0] == _TIME else f"label along {empty[0]!r}"
        raise ValueError(f"The two series have no {what} in common. Check their coordinates.")
    return list(aligned)


def _with_gaps(series: xr.DataArray, longest: int = 1) -> xr.DataArray:
    """Put a NaN for each absent date, up to `longest` of them in a row."""
    if not _has_dates(series):
        return series
    index = series.indexes[_TIME]
    _, steps = Clock.infer(index).locate(index)
    positions = np.diff(steps, prepend=steps[0]).clip(max=longest + 1).cumsum()
    return series.assign_coords({_TIME: positions}).reindex({_TIME: np.arange(positions[-1] + 1)})


def _labels(states: xr.DataArray) -> np.ndarray:
    """The states that occur. Finding them reads the series once."""
    found = np.asarray(np.unique(states.astype(float).data))
    found = found[~np.isnan(found)]
    if not 0 < len(found) <= _MOST_STATES or np.isinf(found).any() or (found % 1).any():
        raise ValueError(
            f"States must be whole numbers, of 1 to {_MOST_STATES:,} kinds. "
            "Sort values into classes first, for example with np.digitize."
        )
    return found.astype(int)


def _per_series(
    function: Callable[..., Any],
    series: Sequence[xr.DataArray],
    outputs: list[str],
    axes: Mapping[str, np.ndarray] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Apply `function` along time. Each of its `outputs` is over `axes`."""
    axes = axes or {}
    series = [item.chunk({item.dims[-1]: -1}) if item.chunks else item for item in _aligned(series)]
    results = xr.apply_ufunc(
        partial(function, **options),
        *(item.astype(float) for item in xr.unify_chunks(*series)),
        input_core_dims=[item.dims[-1:] for item in series],
        output_core_dims=[list(axes)] * len(outputs),
        vectorize=True,
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": {dim: len(axis) for dim, axis in axes.items()}},
    )
    results = results if len(outputs) > 1 else [results]
    return xr.Dataset(dict(zip(outputs, results, strict=True)), axes)
