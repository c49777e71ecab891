"""The ``.weathergen`` accessor of xarray Datasets."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwindgen import models
from xwindgen.diagnostics.report.plot import plot
from xwindgen.diagnostics.report.summary import summarise as summarise_report
from xwindgen.diagnostics.report.to_html import to_html
from xwindgen.engine.decode import decode
from xwindgen.engine.evaluate import evaluate
from xwindgen.engine.fit import fit
from xwindgen.engine.from_weibull import from_weibull
from xwindgen.engine.infill import infill
from xwindgen.engine.perturb import perturb
from xwindgen.engine.regions import regions
from xwindgen.engine.residuals import residuals
from xwindgen.engine.select import select
from xwindgen.engine.simulate import simulate
from xwindgen.engine.sojourns import sojourns
from xwindgen.engine.spi import spi
from xwindgen.engine.state_probability import state_probability
from xwindgen.engine.summary import Text, summarise
from xwindgen.engine.to_zarr import Mode, to_zarr
from xwindgen.records.record import read_record
from xwindgen.store import kinds
from xwindgen.store.encoding import Layout
from xwindgen.store.model_format import read_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("weathergen")
class WeatherGenerator:
    """Fit models to a record, simulate ensembles from a model, and write either to Zarr.

    Records, models and ensembles are all plain Datasets, so the calls chain.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fit(
        self,
        model: Any = "regional",
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit a model to this record.

        The record is read once, on the active Dask scheduler, however it is chunked.

        Parameters
        ----------
        model : str or options object, default "regional"
            The family's name, or its options such as ``xwindgen.Regional(regimes=4)``.
        variables : str, list of str or dict, optional
            One variable, an eastward and a northward wind, or a speed and a direction. A dict
            gives each name its CF standard name. By default, the one wind that the record holds.
        **options
            Fields of the family's options class. With ``spatial="spatial_vine"`` also
            ``pair_covariates``, a Dataset or dict of arrays over pairs of sites. The
            ``"regional"`` and ``"msvar"`` models also take ``covariates``: a Dataset of indices or
            coarse fields, at the record's step or a coarser one, which then drive the mean and
            the regime transitions.

        Returns
        -------
        xarray.Dataset
            The model. Its `status` says which sites were fitted. Select along its spatial
            dimensions to simulate a part, and save it like any Dataset.

        Examples
        --------
        >>> model = xwindgen.sample().weathergen.fit(regimes=2)  # doctest: +SKIP
        """
        kinds.require(self._dataset, "record", "fit")
        family, settings = models.resolve(model, options)
        record = read_record(self._dataset, variables, for_fit=True)
        data = {name: options[name] for name in family.data_options if name in options}
        return fit(family(settings, record.quantity, record.clock), record, data)

    def select(
        self,
        model: Any,
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit candidate models to this record, and score each by its likelihood.

        All candidates explain the same values: the steps and the sites that every one of them can.

        Parameters
        ----------
        model, variables
            As for `fit`.
        **options
            As for `fit`, with lists of candidates. Every combination is fitted.

        Returns
        -------
        xarray.Dataset
            ``bic`` (lower is better) and ``log_likelihood``, with a dimension for each list, and
            for a per-site model the spatial dimensions too.

        Examples
        --------
        >>> scores = record.weathergen.select("msar", regimes=[1, 2, 3])  # doctest: +SKIP
        >>> scores.bic.idxmin("regimes")  # doctest: +SKIP
        """
        kinds.require(self._dataset, "record", "select")
        return select(model, options, read_record(self._dataset, variables, for_fit=True))

    def regions(
        self,
        n: int,
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        window: int = 9,
    ) -> xr.Dataset:
        """Group this record's sites into regions that are calm and turbulent at the same times.

        This is Ward's hierarchical clustering of the moving variance of speed.

        Parameters
        ----------
        n : int
            The number of regions.
        variables
            As for `fit`.
        window : int, default 9
            Steps in the moving variance. Nine are two days of 6-hourly data.

        Returns
        -------
        xarray.Dataset
            ``region`` over space, from 0 for the largest, and -1 where a site has no usable data.
        """
        kinds.require(self._dataset, "record", "regions")
        return regions(read_record(self._dataset, variables), n, window)

    def decode(self, record: xr.Dataset) -> xr.Dataset:
        """Find this model's hidden states in a record.

        Parameters
        ----------
        record : xarray.Dataset
            The fitted record or another, with the model's variables, sites, units and time step.

        Returns
        -------
        xarray.Dataset
            ``regime`` (-1 where it is unknown), ``regime_probability`` and ``log_likelihood``. The
            ``"state_space"`` model has no regimes, and gives ``regional_wind``, a one-step
            ``forecast`` and its ``mspe`` in their place.
        """
        kinds.require(self._dataset, "model", "decode")
        if not isinstance(record, xr.Dataset):
            raise TypeError(f"decode() needs a record as a Dataset, not {type(record).__name__}.")
        kinds.require(record, "record", "decode")
        return decode(read_model(self._dataset), record)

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
        kinds.require(self._dataset, "model", "residuals")
        return residuals(read_model(self._dataset), record)

    def simulate(
        self,
        time: Any = None,
        *,
        start: Any = None,
        periods: int | None = None,
        members: int | Sequence[int] | np.ndarray = 1,
        seed: int | None = None,
        chunks: Mapping[str, Any] | None = None,
        initial: xr.Dataset | None = None,
        covariates: xr.Dataset | xr.DataArray | None = None,
        reference: tuple[Any, Any] | None = None,
        regimes: xr.Dataset | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Make a lazy ensemble from this model.

        For one seed, a member has the same values whatever the chunks, the scheduler, the other
        members, the length of the run and the selection of sites.

        Parameters
        ----------
        time : sequence of dates, optional
            Any ascending stamps on the model's step, with gaps or without. By default, and if
            neither `start` nor `periods` is given, the record's own.
        start : str or date, optional
            The run begins with the first step at or after it. By default, as the record does.
        periods : int, optional
            The number of steps. By default, as many as the record has.
        members : int or sequence of int, default 1
            How many members, or which: ``range(50, 100)`` is the second half of ``100``.
        seed : int, optional
            By default one is drawn. Either way it is kept in the attribute ``xwindgen_seed``.
        chunks : dict, optional
            Chunk sizes by dimension, with -1 for all of it. Dimensions left out are sized so that
            a chunk holds about 32 MiB.
        initial : xarray.Dataset, optional
            A record of at least two steps, with the model's variables, sites, units and time step.
            The members go on from its end, and forget it at the model's own rate. The run starts
            at the next step by default, and cannot start earlier.
        covariates : xarray.Dataset or xarray.DataArray, optional
            For a model fitted with covariates: the same variables, grid, units and step, on any
            dates and calendar. Their period replaces the record's as the default. They are read
            now, chunk by chunk, and kept as modes.
        reference : pair of years or dates, optional
            Standardise the covariates by their own mean and spread in this period, with both
            ends, so that their bias does not pass through.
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
        kinds.require(self._dataset, "model", "simulate")
        return simulate(
            read_model(self._dataset),
            time=time,
            start=start,
            periods=periods,
            members=members,
            seed=seed,
            chunks=chunks,
            initial=initial,
            covariates=covariates,
            reference=reference,
            regimes=regimes,
        )

    def infill(
        self,
        record: xr.Dataset,
        members: int | Sequence[int] | np.ndarray = 1,
        seed: int | None = None,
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

        Returns
        -------
        xarray.Dataset
            A lazy float32 ensemble, equal to the record wherever that has data.
        """
        kinds.require(self._dataset, "model", "infill")
        return infill(read_model(self._dataset), record, members, seed)

    def perturb(self, mean: Any = 1.0, spread: Any = 1.0) -> xr.Dataset:
        """Make a model of a changed climate from this one.

        For one seed, its members have the same weather as this model's, at other speeds.

        Parameters
        ----------
        mean, spread : float, sequence of 12 floats or xarray.DataArray, default 1
            Factors on each month's mean speed, and on the standard deviation about it. A
            DataArray may vary over the model's sites, over ``month`` (1 to 12), or both. Each
            factor leaves the other's statistic as it was: to scale every speed, give both.

        Returns
        -------
        xarray.Dataset
            A model. The factors are in its ``history`` and settings, and so in its ensembles'.
        """
        kinds.require(self._dataset, "model", "perturb")
        return perturb(self._dataset, mean, spread)

    def evaluate(
        self,
        ensemble: xr.Dataset,
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        """Compare an ensemble with this record in distribution, in time and across space.

        The work runs on the active Dask scheduler, and loads neither of them whole.

        Parameters
        ----------
        ensemble : xarray.Dataset
            On the record's sites, or some of them. Its dates may differ.
        variables : str, list of str or dict, optional
            As for `fit`. By default, what was simulated.

        Returns
        -------
        xarray.Dataset
            A report. Each statistic has the record's value, the ensemble's and the ensemble's
            5-95% band along ``estimate``, and a verdict. See `summary`, `plot` and `to_html`.
        """
        kinds.require(self._dataset, "record", "evaluate")
        return evaluate(self._dataset, ensemble, variables)

    def plot(self) -> "Figure":
        """Draw this report's main comparisons in one matplotlib figure."""
        kinds.require(self._dataset, "report", "plot")
        return plot(self._dataset)

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write this report as one self-contained page.

        An earlier report at `path` is replaced. Any other file is only if `overwrite` is true.
        """
        kinds.require(self._dataset, "report", "to_html")
        to_html(self._dataset, path, overwrite=overwrite)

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
        kinds.require(self._dataset, "record", "from_weibull")
        given = {"mean": mean, "shape": shape, "autocorrelation": autocorrelation}
        return from_weibull(
            self._dataset, given, freq, correlation_length, states, max_speed, decay
        )

    def spi(
        self,
        variable: str | None = None,
        scale: int = 1,
        *,
        distribution: str = "gamma",
        calibration: Any = None,
    ) -> xr.Dataset:
        """The standardised precipitation index of this monthly record. Lazy if the record is.

        Parameters
        ----------
        variable : str, optional
            By default, the one precipitation that the record holds.
        scale : int, default 1
            How many months are summed.
        distribution : {"gamma", "lognormal", "weibull", "inverse_gaussian"}, default "gamma"
            Fitted to the wet totals of each site and calendar month. Dry ones are counted apart.
        calibration : pair of years or dates, optional
            The period to fit on, with both ends, such as ``(1961, 1990)``. By default, all.

        Returns
        -------
        xarray.Dataset
            ``spi``, and ``spi_class`` with Agnew's classes from 1 (extreme drought) to 7.
        """
        dataset = self._dataset
        if kinds.kind_of(dataset) != "ensemble":
            kinds.require(dataset, "record", "spi")
        return spi(dataset, variable, scale, distribution, calibration)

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
        kinds.require(self._dataset, "model", "sojourns")
        return sojourns(read_model(self._dataset), steps, previous, previous_spent, month)

    def summary(self) -> str:
        """Describe this model, or this report's verdicts, in a few lines."""
        if kinds.kind_of(self._dataset) == "report":
            return Text(summarise_report(self._dataset))
        kinds.require(self._dataset, "model", "summary")
        return summarise(read_model(self._dataset))

    def to_zarr(
        self,
        store: Any,
        *,
        overwrite: bool = False,
        resume: bool = False,
        pack: bool | Mapping[str, tuple[float, float]] = False,
        shards: Mapping[str, int] | None = None,
        zarr_format: int = 3,
        shared: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Compute this Dataset and write it as a Zarr store, chunk by chunk.

        Until it is complete, the store has the attribute ``xwindgen_unfinished`` and reads as NaN
        where it has not been written.

        Parameters
        ----------
        store : path, URL, mapping or Zarr store
            Not a zip file. On a cluster, every worker must see it.
        overwrite : bool, default False
            Replace an existing Zarr store. Nothing else is ever replaced, nor a store that this
            Dataset reads from. The old store stays until the new one is complete.
        resume : bool, default False
            Write only what an earlier call left missing, or all if there is no store yet. A store
            from another model, seed or time axis is refused. The store keeps its own layout.
        pack : bool or dict, default False
            Store winds as int16, in steps of 0.005 m/s and 0.012 degrees. A dict gives the range
            ``(low, high)`` of other variables to pack. A value that does not fit is an error.
        shards : dict, optional
            Put several chunks in each file: its size by dimension, rounded up to whole chunks.
            A worker holds a whole shard in memory.
        zarr_format : {3, 2}, default 3
        shared : bool, default False
            Let separate jobs fill separate members of one store, at once or in any order. Member
            ``n`` goes to row ``n``, and the store grows as needed.
        storage_options : dict, optional
            Passed to fsspec, for a URL.

        Raises
        ------
        FileExistsError
            If something is there already and may not be replaced.
        """
        mode, layout = Mode(overwrite, resume, shared), Layout(pack, shards, zarr_format)
        to_zarr(self._dataset, store, mode, layout, storage_options)
