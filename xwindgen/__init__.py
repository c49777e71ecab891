"""A stochastic weather generator for gridded data.

Importing the package adds the ``.weathergen`` accessor to xarray Datasets. That accessor, the
command line and the names in ``__all__`` are the public interface; other submodules are private.
"""

from xwindgen import accessor as _accessor  # noqa: F401
from xwindgen import stats
from xwindgen._sample import sample
from xwindgen._version import __version__
from xwindgen.engine.classification import weather_types
from xwindgen.models.cells.options import MSAR, Polar, VonMises
from xwindgen.models.chains.options import Markov, SemiMarkov
from xwindgen.models.msvar.options import MSVAR
from xwindgen.models.periodic.options import PAR, DVine
from xwindgen.models.regional.options import Regional
from xwindgen.models.state_space.options import StateSpace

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
