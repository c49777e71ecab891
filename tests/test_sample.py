import numpy as np

import xwindgen


def test_the_sample_is_labelled_artificial_and_is_like_weather():
    sample = xwindgen.sample()
    assert "artificial" in sample.attrs["source"]
    speed = np.hypot(sample.u100, sample.v100)
    assert speed[..., 0].mean() > 1.2 * speed[..., -1].mean()  # sea and land
    monthly = speed.groupby("time.month").mean(...)
    assert monthly.sel(month=1) > 1.2 * monthly.sel(month=7)
    hourly = speed[..., -1].groupby("time.hour").mean(...)
    assert hourly.sel(hour=15) > 1.1 * hourly.sel(hour=3)
    west, east = sample.v100[:, 6, 0].values, sample.v100[:, 6, 6].values
    assert np.corrcoef(west[:-4], east[4:])[0, 1] > np.corrcoef(west[4:], east[:-4])[0, 1] + 0.3
