"""Pictures of a model or an ensemble on its own, from a small sample of its weather."""
