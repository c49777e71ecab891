"""How per-site models are tied together: through the noise that drives them."""

from xwindgen.coupling.base import Coupling, Independent
from xwindgen.coupling.gaussian import Gaussian
from xwindgen.coupling.spatial_vine import ReducedSpatialVine, SpatialVine
from xwindgen.coupling.vine import Vine

COUPLINGS: dict[str, type[Coupling]] = {
    "gaussian": Gaussian,
    "vine": Vine,
    "spatial_vine": SpatialVine,
    "reduced_spatial_vine": ReducedSpatialVine,
    "independent": Independent,
}
