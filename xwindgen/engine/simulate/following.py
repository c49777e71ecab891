"""Turn the covariates and regimes given to `simulate` into its dates and its model's inputs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xwindgen.blocks import Arrays
from xwindgen.engine.projection import CHUNK_VALUES, Reference, project
from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.simulate.feeding import Feed
from xwindgen.engine.simulate.request import Timeline, resolve_time, timeline_of
from xwindgen.models.parts.refining import fine_steps
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock
from xwindgen.records.conforming import conforming
from xwindgen.records.drivers import Driver, read_driver
from xwindgen.records.record import Record
from xwindgen.store.model_format import Model, digest, with_history

_BIASES = ("annual", "monthly")
_SAMPLED_DATES = 64


@dataclass(frozen=True)
class Following:
    """What an ensemble follows, if anything."""

    covariates: Driver | None
    reference: Reference | None
    regimes: Driver | None

    @classmethod
    def read(
        cls,
        model: Model,
        covariates: Any,
        reference: Any = None,
        bias: Any = "annual",
        regimes: Any = None,
    ) -> Self:
        if not isinstance(bias, str) or bias not in _BIASES:
            raise ValueError(f"bias must be 'annual' or 'monthly', not {bias!r}.")
        if reference is not None and covariates is None:
            raise ValueError("reference is a period of the covariates. Give those too.")
        if reference is None and bias == "monthly":
            raise ValueError(
                "bias='monthly' is measured in a period of the covariates. Give that too, as in "
                "reference=(1991, 2020)."
            )
        driver = _covariates(model, covariates)
        if driver and reference is not None:
            reference = Reference.read(driver, model.shared, reference, bias == "monthly")
        return cls(driver, reference, _regimes(model, regimes))

    @classmethod
    def of_record(cls, model: Model, covariates: Any) -> Self:
        """For the covariates that went with a record."""
        followed = cls.read(model, covariates)
        if followed.covariates:
            followed.covariates.require_one("a record has followed only one")
        return followed

    @property
    def drivers(self) -> int:
        return self.covariates.count if self.covariates else 1

    def timeline(self, model: Model, asked: Dates, after: int | None = None) -> Timeline:
        """The dates `asked` for, with the followed period in place of the record's.

        By default they begin with that period, or `after` a step.
        """
        driver = self.covariates or self.regimes
        if driver is None or asked.time is not None:
            return resolve_time(model, asked)
        clock = replace(model.family.clock, calendar=driver.clock.calendar)
        if after is not None:  # a run goes on in its record's calendar and stamps
            clock = model.family.clock
        elif clock.step == driver.clock.step and clock.step % DAY == 0:
            clock = driver.clock  # a daily or monthly ensemble is stamped like its driver
        covered = fine_steps(driver.spans(clock))
        if self.covariates is None and asked.is_default:
            return timeline_of(model, clock, covered)
        first = asked.first_step(clock, covered[0] if after is None else after + 1)
        steps = asked.steps_from(clock, first, max(covered[-1] + 1 - first, 1))
        driver.holding(clock, steps)
        return timeline_of(model, clock, steps)

    def bind(
        self, model: Model, timeline: Timeline, before: Any = None
    ) -> tuple[Model, Feed | None]:
        """The model with what it follows named in its history, and the feed of any covariates.

        The regimes become `inputs` of its family. The covariates must also hold any steps `before`.
        """
        feed, clock = None, timeline.clock
        steps = timeline.steps if before is None else np.union1d(before, timeline.steps)
        if (driver := self.covariates) is not None:
            assert model.family.covariate_layout
            modes = project(driver, model.family.covariate_layout, model.shared, self.reference)
            feed = Feed.of(driver, modes, model.shared, clock, steps)
            if _is_at_hand(driver):
                feed, arrays = feed.checked(steps)
                name = _name(arrays)
            else:
                name = digest([np.array(repr(self.reference)), *_marks(driver)])
            model = with_history(model, f"follow covariates {name}")
        if self.regimes is not None:
            inputs = _labels(self.regimes, model, clock, timeline.steps)
            model.family.inputs |= inputs
            model = with_history(model, f"follow regimes {_name(inputs.values())}")
        return model, feed

    def labelled(self, ensemble: xr.Dataset) -> xr.Dataset:
        """With the driver that each member followed, if there are several."""
        if not (self.covariates and self.covariates.member):
            return ensemble
        labels = self.covariates.labels[ensemble["realization"].values % self.drivers]
        attrs = {"long_name": f"{self.covariates.member} of the covariates that were followed"}
        return ensemble.assign_coords(driver=("realization", labels, attrs))


def along_record(model: Model, record: Record, covariates: Any) -> Arrays:
    """Any `covariates` at a record's dates, as a family takes them."""
    timeline = Timeline(record.clock, record.clock.stamps(record.steps), record.steps)
    feed = Following.of_record(model, covariates).bind(model, timeline)[1]
    return feed.now(record.steps)[0] if feed else {}


def _is_at_hand(driver: Driver) -> bool:
    """Whether the values are so few, and so free of Dask, that they may as well be read now."""
    variables = driver.dataset.values()
    return sum(v.size for v in variables) <= CHUNK_VALUES and not any(v.chunks for v in variables)


def _name(arrays: Iterable[np.ndarray]) -> str:
    # Rounded, so that jobs on unlike machines can share a store. Adding 0 mends -0.0.
    return digest(array.round(3) + 0 for array in arrays)


def _marks(driver: Driver) -> Iterator[np.ndarray]:
    """What tells unread covariates from others: their Dask names, or else some of their dates."""
    yield driver.steps
    for array in driver.dataset.values():
        yield np.array(f"{array.attrs.get('units')} {array.data.name if array.chunks else ''}")
        if not array.chunks:
            count = np.clip(CHUNK_VALUES * len(driver.steps) // array.size, 2, _SAMPLED_DATES)
            yield array[
                {driver.time: np.linspace(0, len(driver.steps) - 1, count, dtype=int)}
            ].values


def _covariates(model: Model, given: Any) -> Driver | None:
    layout = model.family.covariate_layout
    if layout is None:
        if given is not None:
            raise ValueError(
                "This model was fitted without covariates, so it cannot follow any. Fit a "
                "'regional' or 'msvar' model with covariates=."
            )
        return None
    if given is None:
        names = ", ".join(layout["variables"])
        raise ValueError(f"This model follows {names}. Give covariates= or --covariates.")
    return conforming(read_driver(given, "covariates"), layout)


def _regimes(model: Model, given: Any) -> Driver | None:
    if given is None:
        return None
    if not model.family.follows_regimes:
        raise ValueError(
            f"The {model.family.name!r} model has no regime that all sites share, so it cannot "
            "follow regimes. Fit a 'regional' or 'msvar' model."
        )
    if isinstance(given, xr.Dataset) and "regime" in given:
        given = given["regime"]
    driver = read_driver(given, "regimes")
    driver.require_one("all members follow one sequence")
    if len(driver.dataset) > 1 or len(driver.dataset.dims) > 1:
        raise ValueError("regimes must be one series along time, such as decode(record).regime.")
    return driver


def _labels(driver: Driver, model: Model, clock: Clock, steps: np.ndarray) -> Arrays:
    driver.holding(clock, steps)
    labels = next(iter(driver.dataset.values())).values.astype(float)
    labels[np.isnan(labels)] = -1
    count = model.sizes["regime"]
    if (wrong := labels[~np.isin(labels, np.arange(-1, count))]).size:
        raise ValueError(
            f"regimes holds {wrong[0]:g}, and the model's regimes are 0 to {count - 1}. Number "
            "them as decode() does, with -1 or NaN where the model may choose."
        )
    return {"given_regimes": labels.astype(np.int8), "given_spans": driver.spans(clock)}
