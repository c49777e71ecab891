"""Several variables as one model, each under a margin that suits it."""
