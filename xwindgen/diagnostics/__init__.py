"""Compare an ensemble with its record: statistics on NumPy blocks, verdicts, plots and the page."""
