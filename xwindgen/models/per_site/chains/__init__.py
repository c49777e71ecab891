"""Markov and semi-Markov chains on classes of one variable."""
