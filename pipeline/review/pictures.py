"""Pictures as PNG. They use Matplotlib's objects only, so no window opens and no global state changes."""

import io
import textwrap
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

from perilmap.geo.places import CREDIT, surroundings
from perilmap.pipeline.results import GREY, Band, Bars, Chart, Dots, Line, Map, Mark, Picture, Rule, Steps, short

from .maps import MapPanel, name_at
from .sketches import sketch

_LEFT, _RIGHT, _TOP, _BOTTOM, _KEY, _TITLE = 0.95, 0.3, 0.45, 0.65, 0.75, 0.35  # Inches around a panel.


def prepare_drawing() -> None:
    """Load the fonts, the coasts and the towns, as the first picture otherwise would."""
    surroundings((0, 50, 1, 51))
    figure = Figure(figsize=(1, 1))
    figure.add_axes((0, 0, 1, 1)).set_title("A", fontweight="bold")
    figure.savefig(io.BytesIO(), format="png")


def png_of(picture: Picture) -> bytes:
    return png_of_sketch(sketch(picture))


def png_of_sketch(picture: Picture) -> bytes:
    """The layout is fixed in advance, since fitting it to the text takes as long as the drawing."""
    panels: list[MapPanel | Chart] = []
    for spec in picture.panels:
        first = next((panel for panel in panels if isinstance(panel, MapPanel)), None)
        panels.append(MapPanel(spec, first) if isinstance(spec, Map) else spec)
    maps, count = [panel for panel in panels if isinstance(panel, MapPanel)], len(panels)
    columns = 2 if count == 4 else min(count, 3)
    rows, width = -(-count // columns), {1: 8.5, 2: 6.5}.get(columns, 5.4)
    tallness = (
        float(np.clip(maps[0].tallness, 0.45, 1.0 if columns == 1 else 1.25)) if maps else 0.9 if columns > 2 else 0.72
    )
    legend = 0.17 * max((panel.legend_rows for panel in maps), default=0)
    height = (width - _LEFT - _RIGHT) * tallness + _TOP + _BOTTOM + (_KEY + legend) * bool(maps)
    figure = Figure(figsize=(whole := (width * columns, height * rows + _TITLE * bool(picture.title))))

    def axes_at(left: float, bottom: float, across: float, up: float) -> Axes:
        return figure.add_axes((left / whole[0], bottom / whole[1], across / whole[0], up / whole[1]))

    for number, panel in enumerate(panels):
        names = panel.y_names if isinstance(panel, Chart) else ()
        margin = min(max([_LEFT, *(0.085 * len(name) + 0.1 for name in names)]), width / 2)
        left, floor = number % columns * width + margin, (rows - 1 - number // columns) * height
        below = _BOTTOM + (_KEY + legend) * isinstance(panel, MapPanel)
        size = width - margin - _RIGHT, height - below - _TOP
        axes = axes_at(left, floor + below, *size)
        if isinstance(panel, MapPanel):
            panel.draw(axes, size[1] / size[0], axes_at(left, floor + legend + 0.58, size[0], 0.14))
        else:
            _draw_chart(axes, panel)
        title = textwrap.fill(panel.title, int(11.5 * (width - 0.8)), max_lines=2)
        axes.set_title(title, fontsize=9 if "\n" in title else 11, parse_math=False, y=1)
    if maps:
        figure.text(1 - 0.05 / whole[0], 0.03 / whole[1], CREDIT, ha="right", va="bottom", fontsize=5.5, color=GREY)
    if picture.title:
        figure.suptitle(picture.title, y=1 - 0.1 / whole[1], fontsize=13, fontweight="bold", parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        figure.savefig(file := io.BytesIO(), format="png", dpi=120, pil_kwargs={"compress_level": 3})
    return file.getvalue()


def _draw_chart(axes: Axes, chart: Chart) -> None:
    """Plain numbers, a light grid, and a legend if anything is named. Text is never mathematics."""
    axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    drawn = [(_draw_mark(axes, mark), getattr(mark, "label", "")) for mark in chart.marks]
    for set_range, ends in ((axes.set_xlim, chart.x_range), (axes.set_ylim, chart.y_range)):
        if ends != (None, None):
            set_range(*ends)
    for axis, text, log, names in (
        (axes.xaxis, chart.x, chart.log_x, chart.x_names),
        (axes.yaxis, chart.y, chart.log_y, chart.y_names),
    ):
        axis.set_label_text(text, parse_math=False)
        axis.set_major_formatter(_Ticks())
        low, high = axis.get_view_interval()
        if log and 10 * low <= high < 200 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        if log and high < 10 * low:
            axis.set_minor_formatter(_Ticks())
        else:
            axis.set_minor_locator(NullLocator())  # Ticks are slow to make.
        if not log and axis is axes.xaxis and max(-low, high) >= 1e4:  # Such numbers have long labels.
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        if len(names):
            axis.set_ticks(range(len(names)), list(names), parse_math=False)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    if named := [pair for pair in drawn if pair[1]]:
        if chart.y_names and any(isinstance(mark, Bars) for mark in chart.marks):  # Room for the legend, below them.
            axes.set_ylim(bottom=-0.5 - (0.04 + 0.08 * len(named)) * len(chart.y_names))
        for entry in axes.legend(*zip(*named, strict=True), frameon=False, fontsize="small").get_texts():
            entry.set_parse_math(False)


def _draw_mark(axes: Axes, mark: Mark) -> object:
    match mark:
        case Line():
            return axes.plot(mark.x, mark.y, "o-" if mark.dotted else "-", color=mark.colour, lw=mark.width, ms=4.5)[0]
        case Dots():
            shape = {"marker": "x"} if mark.crosses else {"lw": 0}
            return axes.scatter(mark.x, mark.y, mark.size, mark.colour, zorder=3, **shape)
        case Band():
            return axes.fill_between(mark.x, mark.low, mark.high, color=mark.colour, alpha=0.25, lw=0)
        case Steps():
            floor = 0 if mark.filled else None
            return axes.stairs(mark.heights, mark.edges, baseline=floor, fill=mark.filled, color=mark.colour)
        case Bars():
            return axes.barh(range(len(mark.lengths)), mark.lengths, color=mark.colour)
        case Rule():
            if mark.x is None and mark.y is None:
                line: Line2D = axes.axline((0, 0), slope=1)
            else:
                line = axes.axhline(mark.y or 0) if mark.x is None else axes.axvline(mark.x)
            line.set(color=mark.colour, linewidth=1.2 if mark.label else 0.8, linestyle=":" if mark.dashed else "-")
            return line
    return name_at(axes, (mark.x, mark.y), mark.text)


class _Ticks(Formatter):
    """Short numbers, unless two ticks would then read the same."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return short(x) if abs(x) >= 1e4 else f"{x:.6g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        texts = [self(value) for value in values]
        if len(set(texts)) == len(texts):
            return texts
        return [f"{value / 1e6:,.10g}M" if abs(value) >= 1e6 else f"{value:,.10g}" for value in values]
