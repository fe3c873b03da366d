"""Plots as inline SVG. Series get their colours from the page's classes s0, s1 and so on."""

from html import escape

import numpy as np

from controller.model.arrays import Array, Values
from controller.report import axes
from controller.report.blocks import Bars, Line, Plot

_WIDTH, _HEIGHT = 900, 270
_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 878, 12, 226


class _Frame:
    def __init__(self, x_range: tuple[float, float], values: Array, pad: float = 0.06) -> None:
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        room = pad * (high - low) if high - low > 1e-9 * max(abs(high), 1e-3) else 0.05 * abs(high) or 1.0
        self.y_range = (low - room * (low != 0 or high == 0), high + room)
        self.x_range = x_range if x_range[1] > x_range[0] else (x_range[0] - 1, x_range[0] + 1)

    def x(self, values: Values) -> Array:
        return np.asarray(np.interp(values, self.x_range, (_LEFT, _RIGHT)))

    def y(self, values: Values) -> Array:
        return np.asarray(np.interp(values, self.y_range, (_BOTTOM, _TOP)))

    def points(self, x: Array, y: Array) -> str:
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(self.x(x), self.y(y), strict=True) if np.isfinite(b))

    def draw(self, title: str, labels: tuple[str, str], ticks: tuple[axes.Ticks, axes.Ticks], marks: list[str]) -> str:
        parts = []
        for value, text in ticks[1]:
            y = self.y(value)
            parts.append(f'<path class="{"rule" if value else "zero"}" d="M{_LEFT},{y:.1f}H{_RIGHT}"/>')
            parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{escape(text)}</text>')
        parts += [f'<text x="{self.x(value):.1f}" y="{_BOTTOM + 18}">{escape(text)}</text>' for value, text in ticks[0]]
        parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 6}">{escape(labels[0])}</text>')
        parts.append(f'<text transform="translate(13,{(_TOP + _BOTTOM) / 2}) rotate(-90)">{escape(labels[1])}</text>')
        inside = "".join(parts + marks)
        return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">{inside}</svg>'


def _shapes(plot: Plot) -> list[tuple[Line, Array, Array, list[tuple[Array, Array]]]]:
    """Each line's points, and the lower and upper edges of the areas that it fills."""
    shapes, piles = [], [np.zeros(1), np.zeros(1)]
    for line in plot.lines:
        x, y = np.asarray(line.x, dtype=float), np.asarray(line.y, dtype=float)
        areas = [(np.asarray(line.band[0], dtype=float), np.asarray(line.band[1], dtype=float))] if line.band else []
        if line.style == "stack":
            tops = [piles[0] + np.maximum(y, 0), piles[1] + np.minimum(y, 0)]
            areas, piles = [(pile + 0 * y, top) for pile, top in zip(piles, tops, strict=True)], tops
        if line.style in ("steps", "stack"):
            x, y, areas = np.repeat(x, 2)[1:-1], np.repeat(y, 2), [(np.repeat(a, 2), np.repeat(b, 2)) for a, b in areas]
        shapes.append((line, x, np.log10(np.where(y > 0, y, np.nan)) if plot.log else y, areas))
    return shapes


def plot_svg(plot: Plot) -> str:
    shapes, marks = _shapes(plot), []
    xs = np.concatenate([x for _, x, _, _ in shapes])
    ys = np.concatenate(
        [values for _, _, y, areas in shapes for values in (y, *(edge for area in areas for edge in area))]
    )
    frame = _Frame((float(xs.min()), float(xs.max())), ys)
    for index, (line, x, y, areas) in zip(plot.colours or range(len(shapes)), shapes, strict=True):
        kind = "stack" if line.style == "stack" else "band"
        for low, high in areas:
            outline = f"{frame.points(x, high)} {frame.points(x[::-1], low[::-1])}"
            marks.append(f'<polygon class="{kind} s{index}" points="{outline}"/>')
        if line.style == "points":
            places = zip(frame.x(x), frame.y(y), strict=True)
            marks += [
                f'<circle class="s{index}" cx="{a:.1f}" cy="{b:.1f}" r="4.5"/>' for a, b in places if np.isfinite(b)
            ]
        elif line.style != "stack":
            marks.append(f'<polyline class="{line.style} s{index}" points="{frame.points(x, y)}"/>')
    x_ticks = axes.time_ticks(*frame.x_range, plot.zone) if plot.zone else axes.number_ticks(*frame.x_range, 8)
    y_ticks = axes.power_ticks(*frame.y_range) if plot.log else axes.number_ticks(*frame.y_range)
    return frame.draw(plot.title, (plot.x_label or f"Time in {plot.zone}", plot.y_label), (x_ticks, y_ticks), marks)


def bars_svg(bars: Bars) -> str:
    count, marks = len(bars.labels), []
    frame = _Frame((-0.5, count - 0.5), np.append(list(bars.series.values()), 0.0))
    width = min(0.8 / len(bars.series), 0.1 * count)
    for index, (name, values) in enumerate(bars.series.items()):
        for place, value in enumerate(values):
            left, right = frame.x(place + width * (index - len(bars.series) / 2 + np.array([0.04, 0.96])))
            top, bottom = frame.y(np.array([max(value, 0), min(value, 0)]))
            marks.append(
                f'<rect class="s{bars.colours[index] if bars.colours else index}" x="{left:.1f}" y="{top:.1f}" '
                f'width="{right - left:.1f}" height="{bottom - top:.1f}">'
                f"<title>{escape(f'{bars.labels[place]}, {name}: {value:,.2f}')}</title></rect>"
            )
    every = -(-count * (max(map(len, bars.labels)) + 1) // 118)
    ticks = [(float(place), label) for place, label in enumerate(bars.labels)][::every]
    return frame.draw(bars.title, ("", bars.y_label), (ticks, axes.number_ticks(*frame.y_range)), marks)
