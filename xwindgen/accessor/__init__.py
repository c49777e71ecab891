"""The ``.weathergen`` accessors of xarray Datasets and DataArrays.

Each method imports what it calls, so that importing the package loads neither numba nor the engine.
"""

from typing import Any

import xarray as xr

from xwindgen.accessor.model import ModelMethods
from xwindgen.accessor.output import OutputMethods
from xwindgen.accessor.record import RecordMethods


@xr.register_dataset_accessor("weathergen")
class WeatherGenerator(RecordMethods, ModelMethods, OutputMethods):
    """Fit models to a record, simulate ensembles from a model, and write either to Zarr.

    Records, models and ensembles are all plain Datasets, so the calls chain.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset


@xr.register_dataarray_accessor("weathergen")
class VariableGenerator(RecordMethods):
    """The methods of a record, on one variable. They give Datasets.

    An array without a name goes by its ``standard_name``, or else is called ``value``.
    """

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    @property
    def _name(self) -> str:
        name = self._array.name
        return str(self._array.attrs.get("standard_name", "value") if name is None else name)

    @property
    def _dataset(self) -> xr.Dataset:  # type: ignore[override]
        # Made anew each time: xarray keeps the accessor while the array is renamed or edited.
        return self._array.to_dataset(name=self._name)

    def _chosen(self, variables: Any) -> Any:
        return self._name if variables is None else variables

    def evaluate(self, ensemble: xr.Dataset | xr.DataArray, *args: Any, **named: Any) -> xr.Dataset:
        """As on a Dataset. The ensemble may be a DataArray too, of any name."""
        if isinstance(ensemble, xr.DataArray):
            ensemble = ensemble.to_dataset(name=self._name)
        return super().evaluate(ensemble, *args, **named)
