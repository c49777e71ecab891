"""What a model family gives the engine, and what the engine gives it.

A family sees NumPy arrays of (site, component, time) that hold fittable sites only. The engine
does the rest: tiling, masks, Dask, labels.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from xwindgen.blocks import Arrays, Deferred, Parameter, Period, Tile, Tiles, Weighed
from xwindgen.kernels.noise import Noise
from xwindgen.models.parts.kriging import patch
from xwindgen.models.parts.recent import Recent, read_recent
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record
from xwindgen.records.variables import Form, Quantity

Options = TypeVar("Options")


@dataclass(frozen=True)
class Observed(Weighed):
    """A record at some fitted sites, and their parameters. A site may have no values in it."""

    tile: Tile
    sites: Arrays


def require_all_sites(held: int, fitted: int) -> None:
    if held != fitted:
        raise ValueError(
            f"This model's hidden states are shared by {fitted:,} sites, and the selection has "
            f"{held:,}. Decode with the whole model."
        )


class Family(ABC, Generic[Options]):
    """A kind of model, with its options, for one quantity on one clock."""

    name: ClassVar[str]
    options_type: ClassVar[type]
    forms: ClassVar[tuple[Form, ...]]
    # Whether `render` has a state. If so, a site's time chunks are computed one after another.
    sites_remember: ClassVar[bool] = False
    # The names of each site's own regime series, which `render` appends to the components.
    site_regimes: ClassVar[tuple[str, ...]] = ()
    # Keywords of `fit` that hold data. They go to `bind`, and are not stored as options.
    data_options: ClassVar[tuple[str, ...]] = ()
    # The options whose candidates `select` may compare. With any, a model has `log_likelihood`
    # and `bic`, and the family can `decode`.
    selectable: ClassVar[tuple[str, ...]] = ()
    # Steps after each gap that the likelihood leaves out, if its own lags need fewer.
    skipped = 0
    # The format that a stored model was written in. None while it is being fitted.
    format_version: int | None = None
    # Whether covariates among the `inputs` change the odds of the regimes.
    has_covariates = False
    # The variables, grid and step of the covariates that a run must follow, if any.
    covariate_layout: dict[str, Any] | None = None
    # Whether all sites share one regime, which a run follows if it is among the `inputs`.
    follows_regimes: ClassVar[bool] = False
    # Whether the family lies inside margins of its own for each variable: see `models.joint`.
    has_margins: ClassVar[bool] = False
    # What a stored model mixes into the seed.
    noise_key = 0

    def __init__(self, options: Options, quantity: Quantity, clock: Clock) -> None:
        self.options = options
        self.quantity = quantity
        self.clock = clock
        self.inputs: Arrays = {}

    def predates(self, version: int) -> bool:
        """Whether it was stored in an older format, whose values it must keep."""
        return self.format_version is not None and self.format_version < version

    def on_clock(self, clock: Clock) -> Self:
        """A copy for a record or a run with the same step, on any calendar."""
        moved = copy(self)
        moved.clock = clock
        return moved

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        """Before a fit, take what it needs of the record's axes and of the `data_options` given.

        No value has been read yet, so this is the place for a quick refusal.
        """

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """What a model stores. `fit` may give more, which is dropped."""

    @property
    @abstractmethod
    def min_steps(self) -> int:
        """The fewest values that a site needs."""

    @classmethod
    def migrate_options(cls, options: dict[str, Any], version: int) -> dict[str, Any]:
        """Stored options, with any later ones at the values that their format `version` implies."""
        return options

    @classmethod
    def comparable(cls, candidates: list[Options], steps: int) -> list[Options]:
        """The options to fit, so that all likelihoods are of the same series of `steps` steps."""
        return candidates

    @property
    def lags(self) -> int:
        """The steps after each gap that the likelihood conditions on, and so does not explain."""
        return getattr(self.options, "order", 0)

    @abstractmethod
    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        """Plan the fit. Gives each tile's per-site `Arrays`, and the shared `Arrays`.

        The per-site ones may include `status`, where the fit itself can go wrong.
        """

    def fit_together(self, parts: Sequence[Tiles], steps: Deferred) -> tuple[list[Tiles], Deferred]:
        """Like `fit`, for several quantities. Each gets per-site `Arrays` of its own."""
        if len(parts) > 1:
            raise ValueError(
                f"The {self.name!r} model takes one quantity at a time. Fit each on its own, or "
                "fit 'regional' to them together."
            )
        sites, shared = self.fit(parts[0], steps)
        return [sites], shared

    @abstractmethod
    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        """Raise ValueError unless kernels can safely run on parameters of these sizes."""

    @property
    def keeps_zeros(self) -> bool:
        """Whether exact zeros, such as calms or dry days, keep their share. A speed map does it."""
        return "speed_table" in self.parameters

    @property
    def is_seasonal(self) -> bool:
        """Whether the model follows the calendar, and so knows only the months it has seen."""
        return getattr(self.options, "season", "always") is not None

    def require_steps(self, shared: Arrays, clock: Clock, steps: np.ndarray) -> None:
        """Raise ValueError if the model cannot simulate these steps."""

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        """Simulate what all sites share, for one member, on from the last period's `state`.

        Gives arrays whose last axis is time, and the new state. The first state is None.
        """
        return {}, None

    @abstractmethod
    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: Any,
    ) -> tuple[Sequence[np.ndarray], Any]:
        """Simulate `sites`, which include `site_id`, given each member's noise and driver.

        Gives float32 values for each member, and the new state. `state` must not be changed: a
        retried task is handed it again.
        """

    def constrain(
        self, sites: Arrays, values: np.ndarray, period: Period, fixed: np.ndarray | None = None
    ) -> None:
        """Bring components that were perturbed or kriged back to what is possible, in place.

        Those that are `fixed` were observed.
        """

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        """What `decode` gives. Dimensions are ``time``, or a parameter's with ``_number`` added."""
        return {}

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        """Given tiles of `Observed`, plan each tile's per-site results, and the shared ones."""
        raise NotImplementedError

    @property
    def residual_layout(self) -> Mapping[str, Parameter]:
        """What `one_step` gives, with dimensions as in `decoded`."""
        raise TypeError(f"The {self.name!r} model has no one-step law to take residuals from.")

    def one_step(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        """Like `decode`, for the `residual` and the `forecast` of each step given those before."""
        raise NotImplementedError

    @abstractmethod
    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        """Lines for the model's summary."""

    def concerns(self, shared: Arrays) -> list[str]:
        """What a user should know about how the fit went. `fit` warns, and `summary` repeats it."""
        return []

    def semi_markov_chain(self, month: int | None, method: str) -> tuple[int, int]:
        """The depth and the month of the contexts to read. `method` names the caller."""
        raise TypeError(f"{method}() needs a 'semi_markov' model, not {self.name!r}.")

    # Conditioning on a record. To start from one, the engine adds its last steps to the model, as
    # the per-site `initial_values` and the shared `initial_steps`.

    def require_conditioning(self, method: str) -> None:
        """Raise ValueError if the model cannot be given a record. `method` names the caller."""

    def joint_sites(self, shared: Arrays) -> int | None:
        """How many sites share the model's state, or None if each has its own."""
        return None

    def initial_window(self, shared: Arrays) -> int:
        """How many of an initial record's last steps are looked at."""
        raise NotImplementedError

    def recent(self, sites: Arrays, shared: Arrays, clock: Clock) -> Recent:
        """The `initial_window` of the initial record at `sites`."""
        steps = shared["initial_steps"][-1] + np.arange(1 - self.initial_window(shared), 1)
        return read_recent(self.quantity, sites, shared, clock, steps)

    def assimilate(self, tiles: Tiles, shared: Arrays, clock: Clock) -> Deferred | None:
        """Given each tile's parameters, plan any further shared ones that the start needs."""
        return None

    def start_shared(
        self, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[int, list[Any]]:
        """The step that `drive` goes on from, and each member's state there."""
        return int(shared["initial_steps"][-1]), [None] * len(noises)

    def start_sites(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[Arrays, Any]:
        """The sites and the state to hand to `render`, when it has no state yet."""
        return sites, None

    def gap_filler(self) -> patch.Kriging:
        """What ties freely simulated members to a record with gaps."""
        raise TypeError(
            f"The {self.name!r} model has no joint law of its sites to fill gaps from. "
            "Fit 'regional', 'msvar' or 'state_space'."
        )
