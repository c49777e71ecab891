"""How per-site models are tied together: through the noise that drives them."""

from xwindgen.coupling.base import Coupling, Independent
from xwindgen.coupling.gaussian import Gaussian

COUPLINGS: dict[str, type[Coupling]] = {
    "gaussian": Gaussian,
    "independent": Independent,
}
