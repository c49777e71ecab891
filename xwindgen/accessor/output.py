"""The accessor's methods that describe, draw and write a Dataset."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import xarray as xr

from xwindgen.store import kinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OutputMethods:
    _dataset: xr.Dataset

    def summary(self) -> str:
        """Describe this Dataset in a few lines. No weather is read or simulated.

        For a record, they say how `fit` would read it; for a model, what was fitted; for an
        ensemble, its size and where it came from; and for a report, the verdicts.
        """
        from xwindgen.diagnostics.report.summary import summarise
        from xwindgen.engine.recognising import recognise
        from xwindgen.engine.summary import Text, ensemble_lines, model_lines
        from xwindgen.store.model_format import read_model

        dataset, kind = self._dataset, self._dataset.attrs.get(kinds.KIND)
        if kind == "ensemble":
            return Text.of(ensemble_lines(dataset))
        kinds.require_finished(dataset, "summary")
        if kind == "report":
            return Text(summarise(dataset))
        if kind == "model":
            return Text.of(model_lines(read_model(dataset)))
        return Text.of(recognise(dataset).lines)

    def plot(self, *, covariates: xr.Dataset | xr.DataArray | None = None) -> "Figure":
        """Draw this model, ensemble or report in one matplotlib figure.

        A model is drawn from a short run of its own: each regime's mean map, its share of the time
        and how long it lasts, or without regimes the mean and the spread. An ensemble shows its
        first three members, and only the chunks that hold what is drawn are computed: select
        other members, dates or sites first to see those. A report shows its main comparisons.

        Parameters
        ----------
        covariates : xarray.Dataset or xarray.DataArray, optional
            For a model that follows some, as in `simulate`. By default they stay at their mean.
        """
        from xwindgen.diagnostics.report.plot import plot
        from xwindgen.engine.plot.ensemble import plot_ensemble
        from xwindgen.engine.plot.model import plot_model

        kinds.require_finished(self._dataset, "plot")
        kind = self._dataset.attrs.get(kinds.KIND)
        if kind == "model":
            return plot_model(self._dataset, covariates)
        if covariates is not None:
            raise TypeError("plot() takes covariates for a model alone. Leave them out.")
        if kind not in ("ensemble", "report"):
            raise TypeError(
                "plot() needs a model, an ensemble or a report, but this Dataset is a record. Use "
                "xarray's own .plot, or compare it with an ensemble by evaluate()."
            )
        return (plot if kind == "report" else plot_ensemble)(self._dataset)

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write this report as one self-contained page.

        An earlier report at `path` is replaced. Any other file is only if `overwrite` is true.
        """
        from xwindgen.diagnostics.report.to_html import to_html

        kinds.require(self._dataset, "report", "to_html")
        to_html(self._dataset, path, overwrite=overwrite)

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
        from xwindgen.engine.to_zarr import Mode, to_zarr
        from xwindgen.store.encoding import Layout

        mode, layout = Mode(overwrite, resume, shared), Layout(pack, shards, zarr_format)
        to_zarr(self._dataset, store, mode, layout, storage_options)
