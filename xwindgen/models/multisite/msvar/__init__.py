"""A Markov-switching vector autoregression on the sites themselves."""
