"""The regional model: hidden regimes that drive the spatial modes of a whole field.

docs/regional.md gives the method. The modules here share these words:

scores
    A site's values less their cycles, transformed to a standard normal distribution.
modes
    The principal components of the scores: large patterns, each with a strength in time.
library
    The transformed pieces of the record that a model keeps. A run uses it in blocks of some days.
shocks
    What moves the leading modes at each step, beyond what their past explains.
texture
    The fine structure that the leading modes leave out at each site.
storminess
    A random factor on a wind vector, which makes some spells rougher than others.
windiness
    How windy the leading modes make whole regions, which is a factor on a wind vector too.
surges
    The leading modes' departures from their mean of the last hours, which windiness scales.
swings
    Slow random changes that make windy and calm years.
tilt
    What the season, the modes or a covariate add to the log-odds of entering a regime.
probes
    A few sites at which the fit simulates, to check and adjust its own model.
"""
