"""Parts of PNG charts."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from .figures import short

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def panels(count: int, *, width: float = 6, height: float = 5.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * count, height), layout="constrained")
    return figure, [figure.add_subplot(1, count, number + 1) for number in range(count)]


def _tick(value: float, _: int) -> str:
    return short(value) if abs(value) >= 1e4 else f"{value:.6g}"


def label(axes: Axes, title: str, x: str, y: str, *, log_x: bool = False, log_y: bool = False) -> None:
    """Finish a chart: plain numbers, a light grid, and a legend if anything is named. Text is never mathematics."""
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    axes.set_title(title, parse_math=False)
    for axis, text, log in ((axes.xaxis, x, log_x), (axes.yaxis, y, log_y)):
        axis.set_label_text(text, parse_math=False)
        axis.set_major_formatter(FuncFormatter(_tick))
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(FuncFormatter(_tick) if log and high < 10 * low else NullFormatter())
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    if axes.get_legend_handles_labels()[0]:
        for entry in axes.legend(frameon=False, fontsize="small").get_texts():
            entry.set_parse_math(False)
