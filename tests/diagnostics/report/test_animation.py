"""The maps that a report keeps, and the image that plays them."""

import io

import numpy as np
import pytest
from PIL import Image, ImageSequence

from tests.diagnostics.draws import dates, drifting, flows
from tests.support import as_speed, as_stations, wind_grid
from xwindgen.diagnostics.report.animation import as_gif, can_play
from xwindgen.engine.evaluate import evaluate


def test_frames_skip_a_gap_and_show_the_same_dates_of_a_member():
    record, member = (
        as_speed(wind_grid(dates(start, 0.05, "h"), seed=seed))
        for seed, start in enumerate(["2001", "2030"])
    )
    record.wind_speed[:50] = np.nan
    frames = evaluate(record, member).animation
    assert frames.start == "2001-01-03 02:00"
    assert frames.frame_time.values.tolist() == list(range(0, 48, 2))
    for shown, source in zip(frames, (record, member), strict=True):
        np.testing.assert_allclose(shown.transpose("frame_time", ...), source.wind_speed[50:98:2])


@pytest.mark.parametrize("layout", [lambda grid: grid, as_stations])
def test_the_record_moves_beside_a_member_that_does_not(layout):
    record = drifting(years=0.01).isel(time=slice(10))
    frozen = record.copy(data={"x": np.broadcast_to(record.x[0], record.x.shape)})
    with Image.open(io.BytesIO(as_gif(evaluate(layout(record), layout(frozen))))) as image:
        frames = np.stack([frame.convert("RGB") for frame in ImageSequence.Iterator(image)])
    below_clock = frames[:, frames.shape[1] // 5 :]
    left, right = np.array_split((below_clock[1:] != below_clock[:-1]).any(-1), 2, axis=-1)
    assert len(frames) == 10
    assert left.any((1, 2)).all()
    assert not right.any()
    assert (frames[:, 0, 0] == 255).all()


def test_few_sites_or_unplaced_ones_are_not_played():
    unplaced = as_stations(drifting(years=0.01).isel(time=slice(10))).drop_vars(["lat", "lon"])
    assert not can_play(evaluate(unplaced, unplaced))
    assert not can_play(evaluate(flows(years=2), flows(years=2)))
