"""An artificial record to try the package on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, special

from xwindgen._checks import listing

_STEPS_PER_DAY = 8
_ROWS, _COLUMNS = 12, 16
_LATITUDE, _LONGITUDE = 50 + 0.5 * np.arange(_ROWS), -4 + 0.75 * np.arange(_COLUMNS)
_WIND = ("u100", "v100")
# The standard name, the description and the units of each variable.
_VARIABLES = {
    "u100": ("eastward_wind", "eastward wind at 100 m", "m s-1"),
    "v100": ("northward_wind", "northward wind at 100 m", "m s-1"),
    "tas": ("air_temperature", "temperature", "K"),
    "tasmin": ("air_temperature", "lowest temperature of the step", "K"),
    "tasmax": ("air_temperature", "highest temperature of the step", "K"),
    "hurs": ("relative_humidity", "relative humidity", "%"),
    "rsds": ("surface_downwelling_shortwave_flux_in_air", "sunshine", "W m-2"),
    "pr": ("lwe_precipitation_rate", "rain", "mm h-1"),
}
_CELL_METHODS = {"tasmin": "time: minimum", "tasmax": "time: maximum"}


def sample(variables: str | Sequence[str] = _WIND, *, seed: int = 0) -> xr.Dataset:
    """Make a small artificial weather record that looks like a reanalysis.

    Lows and highs drift east across a coast, with stormier winters, slower wind over land and a
    sea breeze on summer afternoons. Lows bring cloud and rain, and west winds are mild in winter
    and cool in summer. It is not real weather. Nothing is downloaded.

    Parameters
    ----------
    variables : str or sequence of str
        Any of the wind ``u100`` and ``v100``, the temperatures ``tas``, ``tasmin`` and
        ``tasmax``, the humidity ``hurs``, the sunshine ``rsds`` and the rain ``pr``; or ``"all"``.
        A variable's values do not depend on which others are asked for.
    seed : int
        Another seed gives other weather of the same climate.

    Returns
    -------
    xarray.Dataset
        The variables every 3 hours from 2001 to 2004, on 12 by 16 cells, and the coordinate
        ``land_fraction``.
    """
    names = _chosen(variables)
    time = pd.date_range("2001-01-01", "2004-12-31 21:00", freq="3h", unit="ns")
    rows, columns = np.mgrid[:_ROWS, :_COLUMNS]
    inland = columns - 9 - 2 * np.sin(rows / 2.5)
    land = special.expit(1.5 * inland)
    winter = np.cos(2 * np.pi * (time.day_of_year.values - 15) / 365.25)[:, None, None]
    afternoon = np.cos(2 * np.pi * (time.hour.values - 15) / 24)[:, None, None]

    rng = np.random.default_rng(seed)
    flow, pressure = _weather_systems(len(time), rng)
    wind = (1 + 0.25 * winter) * (3.0 + 1.0j + 4.5 * flow)
    wind *= (1 - 0.3 * land) * np.exp(0.25j * land)  # friction slows and backs the wind
    wind *= 1 + 0.12 * land * afternoon
    wind += 0.9 * (1 - winter) * afternoon * np.exp(-((inland / 3) ** 2))

    fields = {"u100": wind.real, "v100": wind.imag}
    title = "Artificial wind"
    if not set(names) <= set(_WIND):
        title = "Artificial weather"
        fields |= _other_weather(time, flow, pressure, land, winter, afternoon, rng)

    dims = ("time", "latitude", "longitude")
    return xr.Dataset(
        {name: (dims, fields[name].astype(np.float32), _attributes(name)) for name in names},
        {
            "time": time,
            "latitude": ("latitude", _LATITUDE.copy(), {"units": "degrees_north"}),
            "longitude": ("longitude", _LONGITUDE.copy(), {"units": "degrees_east"}),
            "land_fraction": (dims[1:], land, {"long_name": "land fraction", "units": "1"}),
        },
        {"title": title, "source": "xwindgen.sample(): artificial, not real weather"},
    )


def _chosen(variables: str | Sequence[str]) -> list[str]:
    if isinstance(variables, str):
        variables = list(_VARIABLES) if variables == "all" else [variables]
    if not len(variables) or not set(variables) <= set(_VARIABLES):
        raise ValueError(
            f"The sample cannot give variables={variables!r}. "
            f"Choose among {listing(_VARIABLES)}, or give 'all'."
        )
    return list(variables)


def _weather_systems(steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A pressure field that drifts east: the flow around it as u + iv, and the field itself.

    Both have unit spread.
    """
    along, across = 2 * np.pi * np.fft.fftfreq(64), 2 * np.pi * np.fft.fftfreq(48)[:, None]
    wavenumber = np.hypot(along, across)
    amplitude = (1 + (9 * wavenumber) ** 2) ** -2.25
    memory = np.exp(-(0.3 + 2 * wavenumber) / _STEPS_PER_DAY)
    carry, refresh = memory * np.exp(-1.5j * along), amplitude * np.sqrt(1 - memory**2)
    geostrophic = -(along + 1j * across)

    wind = np.empty((steps, _ROWS, _COLUMNS), complex)
    height = np.empty(wind.shape)
    pressure = amplitude * np.fft.fft2(rng.standard_normal(amplitude.shape))
    for step in range(steps):
        pressure = carry * pressure + refresh * np.fft.fft2(rng.standard_normal(amplitude.shape))
        wind[step] = np.fft.ifft2(geostrophic * pressure)[:_ROWS, :_COLUMNS]
        height[step] = np.fft.ifft(np.fft.ifft(pressure, axis=0)[:_ROWS])[:, :_COLUMNS].real
    storminess = ndimage.gaussian_filter1d(rng.standard_normal(steps), 3 * _STEPS_PER_DAY)
    wind *= np.exp(0.2 * storminess / storminess.std())[:, None, None]
    return wind / wind.real.std(), height / height.std()


def _other_weather(
    time: pd.DatetimeIndex,
    flow: np.ndarray,
    pressure: np.ndarray,
    land: np.ndarray,
    winter: np.ndarray,
    afternoon: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Cloud and rain where air rises, and the sunshine, warmth and humidity that follow."""

    def patches(days: float, cells: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.standard_normal(flow.shape), (0, cells, cells))
        field = _lagging(field, days)
        return field / field.std()

    ascent = -0.55 * pressure + 0.3 * flow.imag + 0.25 * flow.real + 0.7 * patches(0.2, 2)
    cloud = special.expit(0.4 + 0.3 * winter + 1.6 * ascent + 0.7 * patches(0.3, 1.5))
    rain = 0.9 * np.maximum(ascent - 0.85 + 0.12 * winter + 0.35 * patches(0.05, 1), 0) ** 1.6
    sun = _sun_height(time)
    sunshine = 1050 * sun**1.15 * (1 - 0.8 * cloud**2)

    carried = _lagging(2.2 * flow.imag + (0.4 + 2 * winter) * flow.real, 0.6)
    daily = (0.4 + 3 * land) * (1 - 0.45 * winter) * (1.2 - cloud) * afternoon
    heated = _lagging((0.5 - cloud) * (1.5 - 4 * winter), 1) * (0.4 + land)
    mean = 283.5 - 0.5 * (_LATITUDE[:, None] - 52) - (5 + 3 * land) * winter
    temperature = mean + daily + heated + (0.7 + 0.4 * land) * (carried + 1.2 * patches(3, 4))
    reach = (0.3 + 0.9 * land) * (1.3 - cloud) * (1 + sun)
    humidity = 68 + 20 * cloud + 5 * (winter - land) - 3.5 * daily + 9 * np.sqrt(rain)
    return {
        "tas": temperature,
        "tasmin": temperature - reach * np.exp(0.3 * patches(0.1, 2)),
        "tasmax": temperature + reach * np.exp(0.3 * patches(0.1, 2)),
        "hurs": np.clip(humidity + 5 * patches(0.7, 2), 5, 100),
        "rsds": sunshine,
        "pr": rain,
    }


def _lagging(field: np.ndarray, days: float) -> np.ndarray:
    """A running mean that forgets over `days`."""
    from scipy import signal  # slow to import

    kept = np.exp(-1 / (days * _STEPS_PER_DAY))
    return signal.lfilter([1 - kept], [1, -kept], field, axis=0)


def _sun_height(time: pd.DatetimeIndex) -> np.ndarray:
    """The sine of the sun's altitude over each cell, and 0 at night."""
    day, hour = (part.values[:, None, None] for part in (time.day_of_year, time.hour))
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365.25)
    latitude, angle = np.radians(_LATITUDE)[:, None], np.radians(15 * (hour - 12) + _LONGITUDE)
    level = np.sin(latitude) * np.sin(declination)
    return np.maximum(level + np.cos(latitude) * np.cos(declination) * np.cos(angle), 0)


def _attributes(name: str) -> dict[str, str]:
    standard_name, description, units = _VARIABLES[name]
    attrs = {"standard_name": standard_name, "long_name": f"artificial {description}"}
    attrs["units"] = units
    if name in _CELL_METHODS:
        attrs["cell_methods"] = _CELL_METHODS[name]
    return attrs
