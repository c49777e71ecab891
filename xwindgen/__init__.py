"""A stochastic weather generator for gridded data.

Importing the package adds the ``.weathergen`` accessor to xarray Datasets and DataArrays. That
accessor, the command line and the names in ``__all__`` are the public interface; other submodules
are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from xwindgen import accessor as _accessor  # noqa: F401
from xwindgen._version import __version__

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

# These load numba or much of SciPy, so each is imported on first use.
_HOMES = {
    "sample": "_sample",
    "weather_types": "engine.weather_types",
    "MSVAR": "models.multisite.msvar.options",
    "StateSpace": "models.multisite.state_space.options",
    "Markov": "models.per_site.chains.options",
    "SemiMarkov": "models.per_site.chains.options",
    "PAR": "models.per_site.periodic.options",
    "DVine": "models.per_site.periodic.options",
    "MSAR": "models.per_site.switching.options",
    "Polar": "models.per_site.switching.options",
    "VonMises": "models.per_site.switching.options",
    "Regional": "models.regional.options",
}

if TYPE_CHECKING:
    from xwindgen import stats
    from xwindgen._sample import sample
    from xwindgen.engine.weather_types import weather_types
    from xwindgen.models.multisite.msvar.options import MSVAR
    from xwindgen.models.multisite.state_space.options import StateSpace
    from xwindgen.models.per_site.chains.options import Markov, SemiMarkov
    from xwindgen.models.per_site.periodic.options import PAR, DVine
    from xwindgen.models.per_site.switching.options import MSAR, Polar, VonMises
    from xwindgen.models.regional.options import Regional
else:

    def __getattr__(name: str) -> object:
        if name == "stats":
            return _import_module(f"{__name__}.stats")
        if name in _HOMES:
            return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
