"""Hidden switching models: a transition part, an emission part, and EM to fit the two."""
