"""A stochastic weather generator for gridded data.

Importing the package adds the ``.weathergen`` accessor to xarray Datasets. That accessor, the
command line and the names in ``__all__`` are the public interface; other submodules are private.
"""

from xwindgen import accessor as _accessor  # noqa: F401
from xwindgen import stats
from xwindgen._sample import sample
from xwindgen._version import __version__
from xwindgen.engine.weather_types import weather_types
from xwindgen.models.multisite.msvar.options import MSVAR
from xwindgen.models.multisite.state_space.options import StateSpace
from xwindgen.models.per_site.chains.options import Markov, SemiMarkov
from xwindgen.models.per_site.periodic.options import PAR, DVine
from xwindgen.models.per_site.switching.options import MSAR, Polar, VonMises
from xwindgen.models.regional.options import Regional

__all__ = [
    "MSAR",
    "MSVAR",
    "PAR",
    "DVine",
    "Markov",
    "Polar",
    "Regional",
    "SemiMarkov",
    "StateSpace",
    "VonMises",
    "__version__",
    "sample",
    "stats",
    "weather_types",
]
