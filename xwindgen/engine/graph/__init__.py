"""Dask machinery that knows nothing of any one method."""
