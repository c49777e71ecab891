"""The ``.weathergen`` accessor of xarray Datasets.

Each method imports what it calls, so that importing the package loads neither numba nor the engine.
"""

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
