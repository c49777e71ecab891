"""Turn the covariates and regimes given to `simulate` into its dates and its model's inputs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xwindgen.blocks import Arrays
from xwindgen.engine import covariates as reducing
from xwindgen.engine.simulate.dates import Dates
from xwindgen.engine.simulate.request import Timeline
from xwindgen.models.parts.refining import fine_steps
from xwindgen.records.calendars import DAY
from xwindgen.records.drivers import Driver, matching, read_driver
from xwindgen.store.model_format import Model, digest, with_history


@dataclass(frozen=True)
class Following:
    """What an ensemble follows, if anything."""

    covariates: Driver | None
    reference: Any
    regimes: Driver | None

    @classmethod
    def read(cls, model: Model, covariates: Any, reference: Any, regimes: Any) -> Self:
        if reference is not None and covariates is None:
            raise ValueError("reference is a period of the covariates. Give those too.")
        return cls(_covariates(model, covariates), reference, _regimes(model, regimes))

    def dates(self, model: Model, asked: Dates) -> Dates:
        """The dates `asked` for, with the followed period in place of the record's."""
        driver = self.covariates or self.regimes
        if driver is None or asked.time is not None:
            return asked
        clock = replace(model.family.clock, calendar=driver.clock.calendar)
        if clock.step == driver.clock.step and clock.step % DAY == 0:
            clock = driver.clock  # a daily or monthly ensemble is stamped like its driver
        covered = fine_steps(driver.spans(clock))
        if self.covariates is None and asked.is_default:
            return Dates(clock.stamps(covered))
        first = asked.first_step(clock, covered[0])
        steps = asked.steps_from(clock, first, max(covered[-1] + 1 - first, 1))
        driver.holding(clock, steps)
        return Dates(clock.stamps(steps))

    def bind(self, model: Model, timeline: Timeline) -> Model:
        """Give the model's family its inputs, and name them in the history."""
        for driver, read in [(self.covariates, self._modes), (self.regimes, _labels)]:
            if driver is not None:
                inputs = read(driver, model, timeline)
                model.family.inputs |= inputs
                # Rounded, so that jobs on unlike machines can share a store. Adding 0 mends -0.0.
                name = digest(array.round(3) + 0 for array in inputs.values())
                model = with_history(model, f"follow {driver.noun} {name}")
        return model

    def _modes(self, driver: Driver, model: Model, timeline: Timeline) -> Arrays:
        reduction = model.shared
        if self.reference is not None:
            reduction = reducing.restandardised(driver, reduction, self.reference)
        inputs = reducing.project(driver, reduction, timeline.clock, timeline.steps)
        reducing.warn_if_far(inputs["covariate_modes"], reduction)
        return inputs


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
    return matching(read_driver(given, "covariates"), layout)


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
    if len(driver.dataset) > 1 or len(driver.dataset.dims) > 1:
        raise ValueError("regimes must be one series along time, such as decode(record).regime.")
    return driver


def _labels(driver: Driver, model: Model, timeline: Timeline) -> Arrays:
    driver.holding(timeline.clock, timeline.steps)
    labels = next(iter(driver.dataset.values())).values.astype(float)
    labels[np.isnan(labels)] = -1
    count = model.sizes["regime"]
    if (wrong := labels[~np.isin(labels, np.arange(-1, count))]).size:
        raise ValueError(
            f"regimes holds {wrong[0]:g}, and the model's regimes are 0 to {count - 1}. Number "
            "them as decode() does, with -1 or NaN where the model may choose."
        )
    return {"given_regimes": labels.astype(np.int8), "given_spans": driver.spans(timeline.clock)}
