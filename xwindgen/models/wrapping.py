"""A family built around another, to which it leaves whatever it does not change."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from xwindgen.blocks import Arrays, Parameter, Period
from xwindgen.kernels.noise import Noise
from xwindgen.models.base import Family
from xwindgen.records.clock import Clock


class Wrapping(Family[Any]):
    """It has the name, the options and the `inputs` of its `inner` family."""

    def __init__(self, inner: Family[Any]) -> None:
        super().__init__(inner.options, inner.quantity, inner.clock)
        self.name, self.follows_regimes = inner.name, inner.follows_regimes  # type: ignore[misc]
        self.inner, self.inputs, self.format_version = inner, inner.inputs, inner.format_version
        self.covariate_layout = inner.covariate_layout

    def on_clock(self, clock: Clock) -> Self:
        moved = super().on_clock(clock)
        moved.inner = self.inner.on_clock(clock)
        return moved

    @property
    def min_steps(self) -> int:
        return self.inner.min_steps

    @property
    def keeps_zeros(self) -> bool:
        return True

    def require_steps(self, shared: Arrays, clock: Clock, steps: np.ndarray) -> None:
        self.inner.require_steps(shared, clock, steps)

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        return self.inner.drive(shared, period, noise, state)

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        return self.inner.decoded

    @property
    def residual_layout(self) -> Mapping[str, Parameter]:
        return self.inner.residual_layout

    def concerns(self, shared: Arrays) -> list[str]:
        return self.inner.concerns(shared)

    def require_conditioning(self, method: str) -> None:
        self.inner.require_conditioning(method)

    def initial_window(self, shared: Arrays) -> int:
        return self.inner.initial_window(shared)

    def start_shared(
        self, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[int, list[Any]]:
        return self.inner.start_shared(shared, clock, noises)
