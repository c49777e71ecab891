"""The semi_markov model: a chain whose next state depends on how long it has stayed."""

import numpy as np

from xwindgen._checks import whole_number
from xwindgen.blocks import Arrays
from xwindgen.kernels.chains import ANY_MONTH
from xwindgen.models.parts.one_step import Classes
from xwindgen.models.per_site.chains.base import ChainFamily
from xwindgen.models.per_site.chains.one_step import chain_law
from xwindgen.models.per_site.chains.options import SemiMarkov


class SemiMarkovFamily(ChainFamily[SemiMarkov]):
    name = "semi_markov"
    options_type = SemiMarkov
    semi = True
    least_count = 10

    def one_step_law(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Classes:
        return chain_law(self, sites, values, steps)

    def semi_markov_chain(self, month: int | None, method: str) -> tuple[int, int]:
        if (month is None) == (self.options.season == "month"):
            raise ValueError(
                "Give month= if, and only if, the model was fitted with season='month'."
            )
        number = ANY_MONTH if month is None else whole_number("month", month, 1, 12) - 1
        return self.depth, number
