"""Fill gaps by kriging the difference between a record and a free simulation.

The simulated member brings the weather's own variability, and the kriging ties it to what was
observed. The weights come from a trial run of the model. They need not be the best possible for
the spread to be right, since a member errs from its own kriged values as the record does.
"""
