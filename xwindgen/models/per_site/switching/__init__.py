"""The switching models of a single site: of its speed or vector, its direction, or both."""
