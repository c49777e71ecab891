"""How the measurements are shown: as a Dataset, a summary, a figure and a page."""
