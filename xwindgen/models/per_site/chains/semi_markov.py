"""The semi_markov model: a chain whose next state depends on how long it has stayed."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xwindgen._checks import whole_number
from xwindgen.kernels.chains import ANY_MONTH
from xwindgen.models.per_site.chains.base import ChainFamily
from xwindgen.models.per_site.chains.options import SemiMarkov
from xwindgen.models.per_site.chains.recurrence import state_probabilities


class SemiMarkovFamily(ChainFamily[SemiMarkov]):
    name = "semi_markov"
    options_type = SemiMarkov
    semi = True
    least_count = 10

    def state_forecaster(self, month: int | None) -> Callable[..., np.ndarray]:
        if (month is None) == (self.options.season == "month"):
            raise ValueError(
                "Give month= if, and only if, the model was fitted with season='month'."
            )
        number = ANY_MONTH if month is None else whole_number("month", month, 1, 12) - 1
        return partial(state_probabilities, depth=self.depth, month=number)
