"""Drawing profiles, tomograms and series on a matplotlib figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates as time_axis
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..resources import tr
from ..styles.ramps import DISTINCT
from .cubes import TOP_LOSS_DB, Profile, Tomogram
from .series import Fit, Series

_DEEPEST_DB = 22
_OUTLINED = [withStroke(linewidth=2, foreground="#202020")]  # visible on any colour


class Theme(NamedTuple):
    paper: str = "#ffffff"
    ink: str = "#202020"


class Sheet(NamedTuple):
    """Everything that is plotted: readings of one kind, and the height that the map shows."""

    readings: Sequence[Any] = ()
    map_height: float | None = None


def render(sheet: Sheet, theme: Theme, inches: tuple[float, float], dpi: float) -> Any:
    """A drawn figure with an Agg canvas, which needs no Qt binding of matplotlib's own."""
    inked = "text.color axes.labelcolor axes.edgecolor xtick.color ytick.color grid.color"
    style = {
        **dict.fromkeys(inked.split(), theme.ink),
        **dict.fromkeys(("figure.facecolor", "axes.facecolor"), theme.paper),
        **{"font.size": 8.5, "grid.alpha": 0.15, "legend.frameon": False, "legend.fontsize": 8},
    }
    with rc_context(style):
        figure = Figure(inches, dpi, constrained_layout=True)
        canvas = FigureCanvasAgg(figure)
        draw = {Profile: _profiles, Tomogram: _tomogram, Series: _series}[type(sheet.readings[0])]
        draw(figure.subplots(), sheet, theme)
        canvas.draw()
    return figure


def _profiles(axes: Any, sheet: Sheet, theme: Theme) -> None:
    for number, (profile, colour) in enumerate(zip(sheet.readings, DISTINCT), 1):
        several = len(sheet.readings) > 1
        name = f"{number}: " if several else ""
        marker = "o" if len(profile.heights) < 10 else None
        axes.plot(profile.power_db, profile.heights, color=colour, marker=marker, gid="profile")
        rough = tr("Top at −{} dB").format(TOP_LOSS_DB)
        for gid, text, dashes, alone in (
            ("top", rough if profile.top_is_rough else tr("Estimated top"), "--", DISTINCT[5]),
            ("canopy", tr("LiDAR"), ":", DISTINCT[2]),
        ):
            height = getattr(profile, gid)
            if np.isfinite(height):
                look = {"color": colour if several else alone, "linestyle": dashes, "gid": gid}
                axes.axhline(height, label=f"{name}{text}, {height:.1f} m", **look)
    if sheet.map_height is not None:
        edge = axes.get_yaxis_transform()
        axes.plot(1, sheet.map_height, "<", color=theme.ink, transform=edge, clip_on=False)
    axes.set(xlabel=tr("Power (dB)"), ylabel=tr("Height above the terrain (m)"))
    axes.grid(True)
    _legend(axes, columns=2)


def _tomogram(axes: Any, sheet: Sheet, theme: Theme) -> None:
    tomogram = sheet.readings[0]
    draped = np.isfinite(tomogram.terrain)
    ground = np.zeros(len(draped))
    if draped.any():
        ground = np.interp(tomogram.distances, tomogram.distances[draped], tomogram.terrain[draped])
    x, y = np.meshgrid(_edges(tomogram.distances), _edges(tomogram.heights))
    low, high = np.nanpercentile(tomogram.power_db, [5, 99.5])
    mesh = axes.pcolormesh(
        x, y + _edges(ground), np.ma.masked_invalid(tomogram.power_db),
        cmap="magma", vmin=max(low, high - _DEEPEST_DB), vmax=high, gid="tomogram",
    )  # fmt: skip
    axes.figure.colorbar(mesh, ax=axes, label=tr("Power (dB)"), pad=0.01, aspect=25)
    for gid, text, values, colour in (
        ("terrain", tr("LiDAR terrain"), tomogram.terrain, DISTINCT[4]),
        ("canopy", tr("LiDAR canopy"), ground + tomogram.canopy, "#2ecc8f"),
        ("top", tr("Estimated top"), ground + tomogram.top, "#ffffff"),
    ):
        if np.isfinite(values).any():
            look = {"color": colour, "linewidth": 1.1, "path_effects": _OUTLINED}
            axes.plot(tomogram.distances, values, label=text, gid=gid, **look)
    axes.set_xlabel(tr("Distance ({})").format(tomogram.distance_unit))
    axes.set_ylabel(tr("Elevation (m)") if draped.any() else tr("Height above the terrain (m)"))
    _legend(axes, columns=3)


def _series(axes: Any, sheet: Sheet, theme: Theme) -> None:
    for number, (series, colour) in enumerate(zip(sheet.readings, DISTINCT), 1):
        start = time_axis.date2num(series.dates[0])
        days = np.linspace(0, series.days[-1], 200)
        curve, rate = series.fitted(days)
        label = _literal(f"{number}: {_describe(series, rate)}".rstrip(": "))
        look = {"color": colour, "markersize": 3.5, "marker": "osD^vPX"[number - 1]}
        axes.plot(
            start + series.days, series.values, linewidth=0, label=label, gid="series", **look
        )
        axes.plot(start + days, curve, color=colour, linewidth=1.2, gid="fit")
    locator = time_axis.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(time_axis.ConciseDateFormatter(locator))
    unit = sheet.readings[0].unit
    axes.set_ylabel(tr("Displacement (mm)") if unit == "mm" else _literal(unit))
    axes.grid(True)
    _legend(axes, columns=1 if len(sheet.readings) < 4 else 2)


def _describe(series: Series, rate: float) -> str:
    stored = series.fit is Fit.LINEAR and np.isfinite(series.velocity_sd)
    spread = f" ± {series.velocity_sd:.1f}" if stored else ""
    speed = f"{rate:+.1f}{spread} mm/yr".replace("-", "−") if np.isfinite(rate) else ""
    return ", ".join(filter(None, (speed, series.note)))


def _legend(axes: Any, columns: int) -> None:
    if axes.get_legend_handles_labels()[0]:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        axes.legend(ncol=columns, columnspacing=1, handlelength=1.6, handletextpad=0.4, **place)


def _edges(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _literal(text: str) -> str:
    """Between dollar signs matplotlib would read a formula."""
    return text.replace("$", r"\$")
