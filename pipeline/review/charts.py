"""Parts of PNG charts."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, NullFormatter

from .figures import short

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def panels(count: int, *, width: float = 6, height: float = 5.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * count, height), layout="constrained")
    return figure, [figure.add_subplot(1, count, number + 1) for number in range(count)]


class _Ticks(Formatter):
    """Short numbers, unless two ticks would then read the same."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return short(x) if abs(x) >= 1e4 else f"{x:.6g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        texts = [self(value) for value in values]
        if len(set(texts)) == len(texts):
            return texts
        return [f"{value / 1e6:,.10g}M" if abs(value) >= 1e6 else f"{value:,.10g}" for value in values]


def label(axes: Axes, title: str, x: str, y: str, *, log_x: bool = False, log_y: bool = False) -> None:
    """Finish a chart: plain numbers, a light grid, and a legend if anything is named. Text is never mathematics."""
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    axes.set_title(title, parse_math=False)
    for axis, text, log in ((axes.xaxis, x, log_x), (axes.yaxis, y, log_y)):
        axis.set_label_text(text, parse_math=False)
        axis.set_major_formatter(_Ticks())
        low, high = axis.get_view_interval()
        if log and 10 * low <= high < 200 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(_Ticks() if log and high < 10 * low else NullFormatter())
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    if axes.get_legend_handles_labels()[0]:
        for entry in axes.legend(frameon=False, fontsize="small").get_texts():
            entry.set_parse_math(False)
