"""The markov model: a chain over classes, whose next state depends on the last few."""

from xwindgen.models.per_site.chains.base import ChainFamily
from xwindgen.models.per_site.chains.options import Markov


class MarkovFamily(ChainFamily[Markov]):
    name = "markov"
    options_type = Markov
    semi = False
    least_count = 1
