"""The `plot` method of models and ensembles: choose a small sample, compute it and draw it."""
