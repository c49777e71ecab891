"""Successive maps of the record beside a member's, as an image that plays by itself."""

import io
from collections.abc import Iterator

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report.maps import draw_field, positions_of
from xwindgen.diagnostics.report.plot import WIDTH
from xwindgen.diagnostics.report.wording import axis_label, capital, plain

_HEIGHT = 4.2  # inches
_DPI = 90
_SHADES = 48  # few enough for the image's palette
_NEARLY_WHITE = 245
_MILLISECONDS = 250


def can_play(report: xr.Dataset) -> bool:
    if "animation" not in report.data_vars or positions_of(report) is None:
        return False
    return report.sizes["frame_time"] > 1 and bool(np.isfinite(report["animation"]).any())


def as_gif(report: xr.Dataset) -> bytes:
    from PIL import Image  # Matplotlib's own writer would draw the whole figure for every frame

    images = [Image.fromarray(pixels) for pixels in _frames(report)]
    # One palette, or colours would flicker. The colour bar puts every shade in the first frame.
    palette = images[0].quantize(255, Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(-1) > _NEARLY_WHITE] = 255  # or the background would come out grey
    palette.putpalette(colours.ravel().tolist())
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)
    return file.getvalue()


def _frames(report: xr.Dataset) -> Iterator[np.ndarray]:
    """Pixels as (row, column, colour). Axes and labels are drawn once."""
    from matplotlib import colormaps
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    positions, fields, times = positions_of(report), report["animation"], report["frame_time"]
    assert positions is not None
    figure = Figure(figsize=(WIDTH, _HEIGHT), dpi=_DPI, layout="compressed")
    canvas, row = FigureCanvasAgg(figure), figure.subplots(1, 2)
    low, high = np.nanquantile(fields.values, [0.001, 0.999])
    style = {"cmap": colormaps["viridis"].resampled(_SHADES), "vmin": low, "vmax": high}
    # Drawn from zeros, because a scatter plot leaves out for good the sites that start with a gap.
    blank = np.zeros(positions.x.shape)
    maps = [draw_field(axes, positions, blank, animated=True, **style) for axes in row]
    for axes, name in zip(row, report["animated"].values, strict=True):
        axes.set_title(capital(str(name)), fontsize=10)
    row[0].set_ylabel(plain(positions.labels[1]), fontsize=9)
    figure.colorbar(maps[0], ax=row, label=axis_label(report.attrs["quantity"], fields), pad=0.02)
    clock = figure.suptitle("+0", fontsize=11, animated=True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for time, pair in zip(times.values, np.moveaxis(fields.values, -1, 0), strict=True):
        canvas.restore_region(background)
        for artist, field in zip(maps, pair, strict=True):
            artist.set_array(field.ravel())
        clock.set_text(f"+{time:g} {times.attrs['units']}")
        for artist in (*maps, clock):
            figure.draw_artist(artist)
        yield np.array(canvas.buffer_rgba())[..., :3]
