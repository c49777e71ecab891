"""An artificial record to try the package on."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, special

_STEPS_PER_DAY = 8
_ROWS, _COLUMNS = 12, 16


def sample() -> xr.Dataset:
    """Make a small artificial wind record that looks like a reanalysis.

    Lows and highs drift east across a coast, with stormier winters, slower wind over land and a
    sea breeze on summer afternoons. It is not real weather. Nothing is downloaded.

    Returns
    -------
    xarray.Dataset
        ``u100`` and ``v100`` every 3 hours from 2001 to 2004, on 12 by 16 cells, and the
        coordinate ``land_fraction``.
    """
    time = pd.date_range("2001-01-01", "2004-12-31 21:00", freq="3h", unit="ns")
    rows, columns = np.mgrid[:_ROWS, :_COLUMNS]
    inland = columns - 9 - 2 * np.sin(rows / 2.5)
    land = special.expit(1.5 * inland)
    winter = np.cos(2 * np.pi * (time.day_of_year.values - 15) / 365.25)[:, None, None]
    afternoon = np.cos(2 * np.pi * (time.hour.values - 15) / 24)[:, None, None]

    wind = (1 + 0.25 * winter) * (3.0 + 1.0j + 4.5 * _weather_systems(len(time)))
    wind *= (1 - 0.3 * land) * np.exp(0.25j * land)  # friction slows and backs the wind
    wind *= 1 + 0.12 * land * afternoon
    wind += 0.9 * (1 - winter) * afternoon * np.exp(-((inland / 3) ** 2))

    dims = ("time", "latitude", "longitude")
    return xr.Dataset(
        {
            "u100": (dims, wind.real.astype(np.float32), _attributes("eastward")),
            "v100": (dims, wind.imag.astype(np.float32), _attributes("northward")),
        },
        {
            "time": time,
            "latitude": ("latitude", 50 + 0.5 * rows[:, 0], {"units": "degrees_north"}),
            "longitude": ("longitude", -4 + 0.75 * columns[0], {"units": "degrees_east"}),
            "land_fraction": (dims[1:], land, {"long_name": "land fraction", "units": "1"}),
        },
        {"title": "Artificial wind", "source": "xwindgen.sample(): artificial, not real weather"},
    )


def _weather_systems(steps: int) -> np.ndarray:
    """Wind as u + iv, of unit spread: the flow around a pressure field that drifts east."""
    rng = np.random.default_rng(0)
    along, across = 2 * np.pi * np.fft.fftfreq(64), 2 * np.pi * np.fft.fftfreq(48)[:, None]
    wavenumber = np.hypot(along, across)
    amplitude = (1 + (9 * wavenumber) ** 2) ** -2.25
    memory = np.exp(-(0.3 + 2 * wavenumber) / _STEPS_PER_DAY)
    carry, refresh = memory * np.exp(-1.5j * along), amplitude * np.sqrt(1 - memory**2)
    geostrophic = -(along + 1j * across)

    wind = np.empty((steps, _ROWS, _COLUMNS), complex)
    pressure = amplitude * np.fft.fft2(rng.standard_normal(amplitude.shape))
    for step in range(steps):
        pressure = carry * pressure + refresh * np.fft.fft2(rng.standard_normal(amplitude.shape))
        wind[step] = np.fft.ifft2(geostrophic * pressure)[:_ROWS, :_COLUMNS]
    storminess = ndimage.gaussian_filter1d(rng.standard_normal(steps), 3 * _STEPS_PER_DAY)
    wind *= np.exp(0.2 * storminess / storminess.std())[:, None, None]
    return wind / wind.real.std()


def _attributes(direction: str) -> dict[str, str]:
    return {
        "standard_name": f"{direction}_wind",
        "long_name": f"artificial {direction} wind at 100 m",
        "units": "m s-1",
    }
