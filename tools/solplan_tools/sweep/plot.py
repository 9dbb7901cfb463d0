"""A campaign's trade-offs as one picture."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from solplan_policies.files import write_atomically
from solplan_policies.text import printable
from solplan_tools.sweep.grid import Axis, Campaign, Point
from solplan_tools.sweep.trial import Figures, Rows

FORMATS = (".png", ".svg", ".pdf")
_MOST_LABELS = 12
_GAP = Figures(math.nan, math.nan, False, math.nan, math.nan, math.nan, math.nan)
_STYLE = {
    "text.parse_math": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "lines.markersize": 5,
}


def save_plot(path: Path, campaign: Campaign, rows: Rows) -> None:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _Plot(campaign, rows).figure().savefig(data := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, data.getvalue())


class _Plot:
    """Reward against risk, then a column for each other setting that varies. Colour is the risk bound."""

    def __init__(self, campaign: Campaign, rows: Rows) -> None:
        self._campaign, self._axes = campaign, campaign.axes()
        self._rows = defaultdict(lambda: _GAP, rows)
        self._risk_axis = len(campaign.initial)
        self._varying = [
            i for i, axis in enumerate(self._axes) if len(axis.values) > 1 and i != self._risk_axis
        ]
        self._base = tuple(map(_nearest_to_usual, self._axes))
        risks, colours = campaign.max_risks, mpl.colormaps["viridis"]
        self._colours = {risk: colours(0.85 * i / max(len(risks) - 1, 1)) for i, risk in enumerate(risks)}

    def figure(self) -> Figure:
        columns = len(self._varying)
        figure = Figure((7 + 3.6 * columns, 6), layout="constrained")
        grid = figure.add_gridspec(2, 1 + columns, width_ratios=[1.6] + [1] * columns)
        self._trade_off(figure.add_subplot(grid[:, 0]))
        for column, axis in enumerate(self._varying, 1):
            self._along(axis, figure.add_subplot(grid[0, column]), figure.add_subplot(grid[1, column]))
        name, runs = _label(self._campaign.mission.name), self._campaign.runs
        figure.suptitle(f"{name}: {runs:,} simulated runs a point, on the true distributions")
        shown = list(self._colours.items())[:: -(-len(self._colours) // _MOST_LABELS)]
        keys = [
            Line2D([], [], color=c, marker="o", label=f"{100 * r:g}%" if r < 1 else "none") for r, c in shown
        ]
        figure.legend(handles=keys, title="risk bound", loc="outside right center", frameon=False)
        return figure

    def _trade_off(self, panel: Axes) -> None:
        """A line through the risk bounds, for each value of the first setting that varies."""
        along = self._varying[:1]
        starts = self._line(self._base, along[0]) if along else [self._base]
        for start in starts[:: -(-len(starts) // _MOST_LABELS)]:
            found = [self._rows[point] for point in self._line(start, self._risk_axis)]
            x, y = [f.overrun_rate for f in found], [f.mean for f in found]
            panel.plot(x, y, color="0.7", zorder=1)
            panel.scatter(x, y, color=list(self._colours.values()), zorder=2, clip_on=False)
            for axis in along:
                text = self._setting(axis, start)
                panel.annotate(text, (x[-1], y[-1]), (6, 3), textcoords="offset points", fontsize="small")
        panel.margins(x=0.25, y=0.08)
        panel.set_xlim(left=0)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.set(xlabel="overrun rate", ylabel="mean reward", title=self._held(along))

    def _along(self, axis: int, reward: Axes, risk: Axes) -> None:
        values = self._axes[axis].values
        for start, colour in zip(
            self._line(self._base, self._risk_axis), self._colours.values(), strict=True
        ):
            found = [self._rows[point] for point in self._line(start, axis)]
            errors = [1.96 * f.stderr for f in found]
            reward.errorbar(values, [f.mean for f in found], errors, color=colour, marker="o")
            risk.plot(values, [f.overrun_rate for f in found], color=colour, marker="o", clip_on=False)
        label = _label(self._axes[axis].column) + " (times the model)" * (axis > self._risk_axis)
        reward.set(ylabel="mean reward, 95% interval", title=self._held([axis]))
        risk.set(xlabel=label, ylabel="overrun rate")
        risk.set_ylim(bottom=0)
        risk.yaxis.set_major_formatter(PercentFormatter(1))

    def _line(self, point: Point, axis: int) -> list[Point]:
        return [(*point[:axis], value, *point[axis + 1 :]) for value in self._axes[axis].values]

    def _setting(self, axis: int, point: Point) -> str:
        return f"{_label(self._axes[axis].column)} {point[axis]:g}"

    def _held(self, shown: Sequence[int]) -> str:
        held = [i for i in range(len(self._axes)) if i != self._risk_axis and i not in shown]
        return "at " + ",\n".join(self._setting(i, self._base) for i in held) if held else ""


def _nearest_to_usual(axis: Axis) -> float:
    return min(axis.values, key=lambda value: abs(value - axis.usual))


def _label(text: str) -> str:
    return printable(text if len(text) <= 40 else text[:39] + "…")
