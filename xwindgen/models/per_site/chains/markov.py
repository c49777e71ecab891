"""The markov model: a chain over classes, whose next state depends on the last few."""

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.models.parts.one_step import Classes
from xwindgen.models.per_site.chains.base import ChainFamily
from xwindgen.models.per_site.chains.one_step import chain_law
from xwindgen.models.per_site.chains.options import Markov


class MarkovFamily(ChainFamily[Markov]):
    name = "markov"
    options_type = Markov
    semi = False
    least_count = 1

    def one_step_law(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Classes:
        return chain_law(self, sites, values, steps)
