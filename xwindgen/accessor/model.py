"""The accessor's methods that use a model, or make one without a record."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwindgen.store import kinds


class ModelMethods:
    _dataset: xr.Dataset

    def simulate(
        self,
        time: Any = None,
        *,
        start: Any = None,
        periods: int | None = None,
        years: int | None = None,
        end: Any = None,
        members: int | Sequence[int] | np.ndarray | None = None,
        seed: int | None = None,
        chunks: Mapping[str, Any] | None = None,
        initial: xr.Dataset | None = None,
        covariates: xr.Dataset | xr.DataArray | None = None,
        reference: tuple[Any, Any] | None = None,
        bias: str = "annual",
        regimes: xr.Dataset | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Make a lazy ensemble from this model.

        For one seed, a member has the same values whatever the chunks, the scheduler, the other
        members, the length of the run and the selection of sites.

        Parameters
        ----------
        time : sequence of dates, optional
            Any ascending stamps on the model's step, with gaps or without. By default, and if
            neither `start` nor a length is given, the record's own.
        start : str or date, optional
            The run begins with the first step at or after it. By default, as the record does.
        periods : int, optional
            The number of steps. By default, as many as the record has.
        years : int, optional
            In place of `periods`: so many whole years from the start, on the model's calendar.
        end : str or date, optional
            In place of `periods`: the last date. As in ``sel``, ``"2039"`` includes all of 2039.
        members : int or sequence of int, optional
            How many members, or which: ``range(50, 100)`` is the second half of ``100``. By
            default one, or one for each driver among the `covariates`.
        seed : int, optional
            By default one is drawn. Either way it is kept in the attribute ``xwindgen_seed``.
        chunks : dict, optional
            Chunk sizes by dimension, with -1 for all of it. Dimensions left out are sized so that
            a chunk holds about 32 MiB.
        initial : xarray.Dataset, optional
            A record of at least two steps, with the model's variables, sites, units and time step.
            The members go on from its end, and forget it at the model's own rate. The run starts
            at the next step by default, and cannot start earlier. Any `covariates` must reach back
            to its end.
        covariates : xarray.Dataset or xarray.DataArray, optional
            For a model fitted with covariates: the same variables, grid and step, on any dates and
            calendar. Common units are converted. Their period replaces the record's as the
            default. If they hold several drivers along ``realization`` or ``member_id``, member n
            follows the nth, cycling, and the coordinate ``driver`` says which. Large or
            Dask-backed covariates are read, and their values checked, as the ensemble is computed.
        reference : pair of years or dates, optional
            Give the covariates the fitted mean and spread in this period, with both ends, so that
            their bias does not pass through. Several drivers are pooled.
        bias : {"annual", "monthly"}, default "annual"
            Whether `reference` makes one correction for the whole year, or one for each month
            with smooth changes between them.
        regimes : xarray.DataArray or xarray.Dataset, optional
            The regimes that a ``"regional"`` or ``"msvar"`` model follows, as `decode` gives them
            or on a coarser step. At -1 or NaN the model chooses. Without covariates, their dates
            replace the record's as the default.

        Returns
        -------
        xarray.Dataset
            The record's variables as float32, with a leading ``realization`` dimension, and
            ``regime`` if the model has regimes.
        """
        from xwindgen.engine.simulate import simulate
        from xwindgen.engine.simulate.dates import Dates
        from xwindgen.store.model_format import read_model

        kinds.require(self._dataset, "model", "simulate")
        return simulate(
            read_model(self._dataset),
            Dates(time, start, periods, years, end),
            members=members,
            seed=seed,
            chunks=chunks,
            initial=initial,
            covariates=covariates,
            reference=reference,
            bias=bias,
            regimes=regimes,
        )

    def decode(
        self, record: xr.Dataset, *, covariates: xr.Dataset | xr.DataArray | None = None
    ) -> xr.Dataset:
        """Find this model's hidden states in a record.

        Parameters
        ----------
        record : xarray.Dataset
            The fitted record or another, with the model's variables, sites, units and time step.
        covariates : xarray.Dataset or xarray.DataArray, optional
            For a model fitted with covariates: theirs on the record's dates.

        Returns
        -------
        xarray.Dataset
            ``regime`` (-1 where it is unknown), ``regime_probability`` and ``log_likelihood``. The
            ``"state_space"`` model has no regimes, and gives ``regional_wind``, a one-step
            ``forecast`` and its ``mspe`` in their place.
        """
        from xwindgen.engine.decode import decode
        from xwindgen.store.model_format import read_model

        kinds.require(self._dataset, "model", "decode")
        if not isinstance(record, xr.Dataset):
            raise TypeError(f"decode() needs a record as a Dataset, not {type(record).__name__}.")
        kinds.require(record, "record", "decode")
        return decode(read_model(self._dataset), record, covariates)

    def residuals(self, record: xr.Dataset) -> xr.Dataset:
        """Set each value of a record against this model's law for it, given the steps before.

        If the model is right, each site's residuals are uniform and independent in time, which
        `xwindgen.stats.uniformity_test` and `xwindgen.stats.auto_dependence` check.

        Parameters
        ----------
        record : xarray.Dataset
            The fitted record or another, with the model's variables, sites, units and time step.

        Returns
        -------
        xarray.Dataset
            ``residual``, the chance of a lower value, and ``forecast``, the law's mean. Both are
            NaN where the value, or a past one that the law needs, is missing. For a vector they
            run along ``component`` and ``variable``. Those of the ``"regional"`` model are of its
            leading modes.
        """
        from xwindgen.engine.residuals import residuals
        from xwindgen.store.model_format import read_model

        kinds.require(self._dataset, "model", "residuals")
        return residuals(read_model(self._dataset), record)

    def infill(
        self,
        record: xr.Dataset,
        members: int | Sequence[int] | np.ndarray = 1,
        seed: int | None = None,
        *,
        covariates: xr.Dataset | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Fill a record's gaps with draws, given the neighbours and the values before and after.

        It needs a whole ``"regional"``, ``"msvar"`` or ``"state_space"`` model.

        Parameters
        ----------
        record : xarray.Dataset
            With the model's variables, sites, units and time step. Its gaps are NaN, impossible
            readings, and steps that its time axis skips in months that the model has seen.
        members, seed
            As for `simulate`.
        covariates : xarray.Dataset or xarray.DataArray, optional
            For a model fitted with covariates: theirs on the record's dates.

        Returns
        -------
        xarray.Dataset
            A lazy float32 ensemble, equal to the record wherever that has data.
        """
        from xwindgen.engine.infill import infill
        from xwindgen.store.model_format import read_model

        kinds.require(self._dataset, "model", "infill")
        return infill(read_model(self._dataset), record, members, seed, covariates)

    def perturb(self, mean: Any = 1.0, spread: Any = 1.0, shift: Any = None) -> xr.Dataset:
        """Make a model of a changed climate from this one.

        For one seed, its members have the same weather as this model's, at other speeds.

        Parameters
        ----------
        mean, spread : float, sequence of 12 floats or xarray.DataArray, default 1
            Factors on each month's mean speed, and on the standard deviation about it. A
            DataArray may vary over the model's sites, over ``month`` (1 to 12), or both. Each
            factor leaves the other's statistic as it was: to scale every speed, give both.
            With several variables these apply to the winds, or a dict gives them by variable, as
            in ``mean={"pr": 1.1}``.
        shift : float, sequence of 12 floats, xarray.DataArray or dict of those, optional
            An amount to add, in the variable's units, as in ``shift={"tas": 2}``. A minimum, a
            maximum, a dew point or a gust that is not named changes like its mean or its wind.

        Returns
        -------
        xarray.Dataset
            A model. The factors are in its ``history`` and settings, and so in its ensembles'.
        """
        from xwindgen.engine.perturb import perturb

        kinds.require(self._dataset, "model", "perturb")
        return perturb(self._dataset, mean, spread, shift)

    def from_weibull(
        self,
        *,
        mean: str | float,
        shape: str | float,
        autocorrelation: str | float | None = None,
        freq: str,
        correlation_length: float | None = None,
        states: int = 64,
        max_speed: float | None = None,
        decay: Callable[[int], float] | None = None,
    ) -> xr.Dataset:
        """Make a model of wind speed from this atlas, with no record (McNerney and Veers, 1985).

        Parameters
        ----------
        mean, shape, autocorrelation : str or float
            The mean speed, the Weibull shape (0.8 to 10) and the correlation from one step to the
            next (0 to 0.99). Each is a variable's name or one number for all cells.
        freq : str
            The time step, such as ``"10min"`` or ``"h"``.
        correlation_length : float, optional
            The distance in km at which the correlation between cells has fallen to 1/e. By
            default the cells are independent.
        states : int, default 64
            The number of equally wide classes, from 2 to 256. The last is open.
        max_speed : float, optional
            The speed that the classes span. By default each cell's reach its rarest speeds.
        decay : callable, optional
            The relative weight of a move across so many classes, which must fall with their
            number, as ``lambda d: 2.0 ** -d`` does. It is raised to the power that gives the
            `autocorrelation`, or used as it is if that is left out. By default it is exponential.

        Returns
        -------
        xarray.Dataset
            A model that simulates ``wind_speed``, with no seasonal or daily cycle.
        """
        from xwindgen.engine.from_weibull import from_weibull

        kinds.require(self._dataset, "record", "from_weibull")
        given = {"mean": mean, "shape": shape, "autocorrelation": autocorrelation}
        return from_weibull(
            self._dataset, given, freq, correlation_length, states, max_speed, decay
        )

    def state_probability(
        self,
        steps: int,
        *,
        state: int,
        spent: int = 1,
        previous: int | None = None,
        previous_spent: int | None = None,
        month: int | None = None,
        final_spent: int | None = None,
        final_previous: int | None = None,
    ) -> xr.DataArray:
        """The chance of each state of this semi-Markov model, up to `steps` steps ahead.

        Parameters
        ----------
        steps : int
            How far to look, up to 1,000.
        state, spent : int
            The present state, from 0, and the steps spent in it so far, the present one included.
        previous, previous_spent : int, optional
            The state before, which variants 2 and 3 use, and the steps spent in it (variant 3).
        month : int, optional
            Whose chain to use, from 1 to 12, if the model has one for each month.
        final_spent, final_previous : int, optional
            Count a state only if it has then lasted exactly so many steps, or was entered from
            that state. `final_previous` needs `previous`.

        Returns
        -------
        xarray.DataArray
            Over the sites, ``lead`` (from 0) and ``state``.
        """
        from xwindgen.engine.state_probability import state_probability
        from xwindgen.store.model_format import read_model

        kinds.require(self._dataset, "model", "state_probability")
        history = state, spent, previous, previous_spent
        final = final_spent, final_previous
        return state_probability(read_model(self._dataset), steps, *history, month, *final)

    def sojourns(
        self,
        steps: int,
        *,
        previous: int | None = None,
        previous_spent: int | None = None,
        month: int | None = None,
    ) -> xr.Dataset:
        """This semi-Markov model's kernel, and the laws of its sojourns of up to `steps` steps.

        Parameters
        ----------
        steps : int
            The longest duration, up to 1,000.
        previous, previous_spent, month
            As for `state_probability`. What is left out is averaged over, as in the record.

        Returns
        -------
        xarray.Dataset
            Over the sites, ``state``, ``next_state`` and ``duration`` (from 1). ``kernel`` is the
            chance that a sojourn lasts so long and leads to that state, and
            ``embedded_transition`` its sum over all durations. ``sojourn_distribution`` is the
            chance that it lasts at most so long given both states, and ``waiting_distribution``
            given the first alone.
        """
        from xwindgen.engine.sojourns import sojourns
        from xwindgen.store.model_format import read_model

        kinds.require(self._dataset, "model", "sojourns")
        return sojourns(read_model(self._dataset), steps, previous, previous_spent, month)
