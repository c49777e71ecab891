"""Models of a few sites at once, fitted together in one task."""
