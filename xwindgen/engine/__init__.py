"""The only place that builds Dask graphs. It serves every model family."""
