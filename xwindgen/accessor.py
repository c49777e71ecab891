"""The ``.weathergen`` accessor of xarray Datasets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xwindgen import models
from xwindgen.engine import (
    classification,
    decoding,
    fitting,
    request,
    selection,
    simulation,
    writing,
)
from xwindgen.records.record import read_record
from xwindgen.store import kinds
from xwindgen.store.model_format import read_model
from xwindgen.store.summary import summarise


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
            Fields of the family's options class.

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
        record = read_record(self._dataset, variables)
        return fitting.fit(family(settings, record.quantity, record.clock), record)

    def select(
        self,
        model: Any,
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit candidate models to this record, and score each by its likelihood.

        All candidates explain the same steps: those that the highest order can.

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
        return selection.select(model, options, read_record(self._dataset, variables))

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
        return classification.regions(read_record(self._dataset, variables), n, window)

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
        return decoding.decode(read_model(self._dataset), record)

    def simulate(
        self,
        time: Any = None,
        *,
        start: Any = None,
        periods: int | None = None,
        members: int | Sequence[int] | np.ndarray = 1,
        seed: int | None = None,
        chunks: Mapping[str, Any] | None = None,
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

        Returns
        -------
        xarray.Dataset
            The record's variables as float32, with a leading ``realization`` dimension, and
            ``regime`` if the model has regimes.
        """
        kinds.require(self._dataset, "model", "simulate")
        model = read_model(self._dataset)
        numbers, seed = request.resolve_members(members), request.resolve_seed(seed)
        timeline = request.resolve_time(model, time, start, periods)
        sizes = request.resolve_chunks(model, len(numbers), len(timeline.steps), chunks)
        return simulation.simulate(model, timeline, numbers, seed, sizes)

    def summary(self) -> str:
        """Describe this model in a few lines."""
        kinds.require(self._dataset, "model", "summary")
        return summarise(read_model(self._dataset))

    def to_zarr(
        self,
        store: Any,
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Compute this Dataset and write it as a Zarr store, chunk by chunk.

        Parameters
        ----------
        store : path, URL or Zarr store
        overwrite : bool, default False
            Replace an existing Zarr store. On a local path, the old store stays until the new one
            is complete, and nothing but a Zarr store is ever replaced.
        storage_options : dict, optional
            Passed to fsspec, for a URL.

        Raises
        ------
        FileExistsError
            If something is there already and may not be replaced.
        """
        writing.write_zarr(self._dataset, store, overwrite, storage_options)
