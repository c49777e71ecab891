"""The accessor's methods on a record."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xwindgen.store import kinds


class RecordMethods:
    _dataset: xr.Dataset

    def _chosen(self, variables: Any) -> Any:
        return variables

    def fit(
        self,
        model: Any = "regional",
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        runs: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit a model to this record.

        The record is read once, on the active Dask scheduler, however it is chunked.

        Parameters
        ----------
        model : str or options object, default "regional"
            The family's name, or its options such as ``xwindgen.Regional(regimes=4)``.
        variables : str, list of str or dict, optional
            One variable, an eastward and a northward wind, or a speed and a direction. For
            ``"regional"``, any number of those, as one model. A dict gives each name its CF
            standard name, or its margin: ``"plain"``, ``"rain"``, ``"sunshine"`` or ``"bounded"``.
            By default, the one wind that the record holds.
        runs : str, optional
            A dimension of ensemble members, which are fitted as independent runs of one climate.
            Covariates and regime labels may have it too, or else hold for every run.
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
        from xwindgen import models
        from xwindgen.engine.fit import fit
        from xwindgen.engine.runs import record_to_fit

        kinds.require(self._dataset, "record", "fit", runs)
        family, settings = models.resolve(model, options)
        record = record_to_fit(self._dataset, self._chosen(variables), runs)
        data = {name: options[name] for name in family.data_options if name in options}
        return fit(family(settings, record.quantity, record.clock), record, data)

    def select(
        self,
        model: Any,
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        runs: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit candidate models to this record, and score each by its likelihood.

        All candidates explain the same values: the steps and the sites that every one of them can.

        Parameters
        ----------
        model, variables, runs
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
        from xwindgen.engine.runs import record_to_fit
        from xwindgen.engine.select import select

        kinds.require(self._dataset, "record", "select", runs)
        return select(model, options, record_to_fit(self._dataset, self._chosen(variables), runs))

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
        from xwindgen.engine.regions import regions
        from xwindgen.records.record import read_record

        kinds.require(self._dataset, "record", "regions")
        return regions(read_record(self._dataset, self._chosen(variables)), n, window)

    def evaluate(
        self,
        ensemble: xr.Dataset,
        variables: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        runs: str | None = None,
    ) -> xr.Dataset:
        """Compare an ensemble with this record in distribution, in time and across space.

        The work runs on the active Dask scheduler, and loads neither of them whole.

        Parameters
        ----------
        ensemble : xarray.Dataset
            On the record's sites, or some of them. Its dates may differ.
        variables : str, list of str or dict, optional
            As for `fit`. By default, what was simulated.
        runs : str, optional
            As for `fit`. The record is then the years of all its runs.

        Returns
        -------
        xarray.Dataset
            A report. Each statistic has the record's value, the ensemble's and the ensemble's
            5-95% band along ``estimate``, and a verdict. See `summary`, `plot` and `to_html`.
        """
        from xwindgen.engine.evaluate import evaluate

        kinds.require(self._dataset, "record", "evaluate", runs)
        return evaluate(self._dataset, ensemble, self._chosen(variables), runs)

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
        from xwindgen.engine.spi import spi

        dataset = self._dataset
        if kinds.kind_of(dataset) != "ensemble":
            kinds.require(dataset, "record", "spi")
        return spi(dataset, self._chosen(variable), scale, distribution, calibration)
