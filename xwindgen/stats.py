"""The classical tests and scores by which wind and streamflow generators are judged.

Every function takes DataArrays with a dimension of dates, and works on each site and each member
by itself. Missing values are skipped, and no transition reaches across a gap. A plain sequence
of numbers counts as one unbroken series. Results on Dask-backed input are lazy.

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
    "error_scores",
    "frequency_scores",
    "geometric_sojourn_test",
    "independence_test",
    "joint_frequency",
    "two_sample_test",
]

_TIME = "_time"
_OTHER_TIME = "_other_time"
_PERIODS = ("month", "season", "hour")
_MOST_STATES = 1000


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
    if by is not None and by not in _PERIODS:
        raise ValueError(f"by must be None or one of {listing(_PERIODS)}, not {by!r}.")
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
    Silva (2018). It is chi-squared if the states are independent.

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

    Parameters
    ----------
    states : xarray.DataArray or sequence of int
        Whole numbers, with NaN for gaps. Sojourns that touch a gap or an end are left out.

    Returns
    -------
    xarray.Dataset
        Over ``state`` and ``next_state``: the ``statistic``, which is standard normal for many
        geometric sojourns, its two-sided ``p_value``, and the number of ``sojourns``.
    """
    series = _with_gaps(_series(states))
    labels, outputs = _labels(series), ["statistic", "p_value", "sojourns"]
    axes = {"state": labels, "next_state": labels}
    return _per_series(classical.geometric_sojourns, [series], outputs, axes, labels=labels)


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
    return values.reset_coords(drop=True).rename({time: dim}).transpose(..., dim)


def _has_dates(series: xr.DataArray) -> bool:
    return hasattr(series.indexes.get(series.dims[-1]), "month")


def _periods(series: xr.DataArray, by: str) -> np.ndarray:
    if not _has_dates(series):
        raise ValueError(f"Testing by {by} needs dates. Give DataArrays with a time coordinate.")
    return getattr(series[series.dims[-1]].dt, by).values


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


def _with_gaps(series: xr.DataArray) -> xr.DataArray:
    """Put a NaN wherever the dates jump."""
    if not _has_dates(series):
        return series
    index = series.indexes[_TIME]
    _, steps = Clock.infer(index).locate(index)
    positions = np.diff(steps, prepend=steps[0]).clip(max=2).cumsum()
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
