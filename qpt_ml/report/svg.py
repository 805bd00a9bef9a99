"""Small SVG drawings: heat maps and plots with two axes.

Importing Matplotlib and laying out its ticks took thirty times as long as a 2-qubit fit, so the
figures of a report are written directly. Text is escaped here.
"""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

import numpy as np

COLOURS = ("#1f6fb2", "#d9711a", "#2e8b57", "#b2325a", "#7756b0", "#7a6a55")
HEAT_MAP_SIZE = (350, 315)
PLOT_SIZE = (500, 310)

_BLUE_TO_RED = np.array(
    [[5, 48, 97], [67, 147, 195], [247, 247, 247], [214, 96, 77], [103, 0, 31]], dtype=float
)
_LARGEST_GRID = 16  # a larger matrix is drawn as a bitmap


def document(parts: Sequence[str], size: tuple[int, int], columns: int = 1) -> str:
    """A whole SVG file, of drawings of one ``size`` set out in rows."""
    (width, height), rows = size, -(-len(parts) // columns)
    placed = (
        f'<g transform="translate({k % columns * width} {k // columns * height})">{part}</g>'
        for k, part in enumerate(parts)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{columns * width}" '
        f'height="{rows * height}" viewBox="0 0 {columns * width} {rows * height}" '
        f'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>'
        f"{''.join(placed)}</svg>\n"
    )


def _text(
    x: float, y: float, words: str, size: float, anchor: str = "middle", extra: str = ""
) -> str:
    """Centred on ``y``."""
    place = f'x="{x:.1f}" y="{y:.1f}" dy="0.35em" font-size="{size}" text-anchor="{anchor}"'
    return f"<text {place} {extra}>{escape(words)}</text>"


def _upright(x: float, y: float) -> str:
    return f'transform="rotate(-90 {x:.1f} {y:.1f})"'


def _rectangle(x: float, y: float, width: float, height: float, style: str) -> str:
    return f'<rect x="{x:.2f}" y="{y:.2f}" width="{width:.2f}" height="{height:.2f}" {style}/>'


def shades(values: np.ndarray) -> np.ndarray:
    """From -1 to 1, as red, green and blue along a last axis."""
    stops = np.linspace(-1, 1, len(_BLUE_TO_RED))
    channels = [np.interp(values, stops, channel) for channel in _BLUE_TO_RED.T]
    return np.stack(channels, -1).round().astype(np.uint8)


def _cells(values: np.ndarray, x: float, y: float, width: float, height: float) -> str:
    """A grid of colours that fills a rectangle."""
    colours = shades(values)
    if values.shape[1] > _LARGEST_GRID:
        from PIL import Image

        magnification = max(1, 512 // len(values))  # not every viewer honours "pixelated"
        bitmap = io.BytesIO()
        Image.fromarray(colours.repeat(magnification, 0).repeat(magnification, 1)).save(
            bitmap, "PNG"
        )
        source = f"data:image/png;base64,{base64.b64encode(bitmap.getvalue()).decode()}"
        return f'<image x="{x}" y="{y}" width="{width}" height="{height}" href="{source}"/>'
    tall, wide = height / values.shape[0], width / values.shape[1]
    cells = (
        _rectangle(
            x + column * wide, y + row * tall, wide, tall, f'fill="#{shade.tobytes().hex()}"'
        )
        for row, line in enumerate(colours)
        for column, shade in enumerate(line)
    )
    return f'<g shape-rendering="crispEdges">{"".join(cells)}</g>'


def heat_map(matrix: np.ndarray, names: Sequence[str], title: str, limit: float) -> str:
    """A square matrix in colours from -``limit`` to ``limit``, with its scale."""
    left, top, length, side = 42, 30, 240, len(matrix)
    cell = length / side
    parts = [
        _text(left + length / 2, 14, title, 14),
        _cells(matrix / limit, left, top, length, length),
        _rectangle(left, top, length, length, 'fill="none" stroke="#444"'),
        _cells(np.linspace(1, -1, 48)[:, None], left + length + 8, top, 10, length),
    ]
    for share in (0, 0.25, 0.5, 0.75, 1):
        level = f"{limit * (1 - 2 * share):.2g}"
        parts.append(_text(left + length + 22, top + share * length, level, 10, "start"))
    monospace, bottom = 'font-family="monospace"', top + length + 5
    for k in range(0, side, max(1, side // 16)):
        x, y = left + (k + 0.5) * cell, top + (k + 0.5) * cell
        parts.append(_text(left - 5, y, names[k], 13 if side == 4 else 10, "end", monospace))
        if side == 4:
            parts.append(_text(x, bottom + 7, names[k], 13, extra=monospace))
        else:
            parts.append(
                _text(x, bottom, names[k], 10, "end", f"{monospace} {_upright(x, bottom)}")
            )
    for (row, column), value in np.ndenumerate(matrix) if side == 4 else ():
        x, y = left + (column + 0.5) * cell, top + (row + 0.5) * cell
        ink = 'fill="white"' if abs(value) > 0.6 * limit else ""
        parts.append(_text(x, y, f"{round(value, 3) + 0.0:.3f}", 12, extra=ink))
    return "".join(parts)


@dataclass(frozen=True)
class Axis:
    """One axis of a `Plot`. With ``names``, its ticks are those, at 0, 1, 2 and so on."""

    label: str
    low: float
    high: float
    logarithmic: bool = False
    names: Sequence[str] = ()

    @classmethod
    def around(cls, label: str, values: Sequence[float] | np.ndarray) -> "Axis":
        """A linear axis with a small margin."""
        low, high = float(np.min(values)), float(np.max(values))
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
        return cls(label, low - margin, high + margin)

    def shares(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1."""
        scale = np.log if self.logarithmic else np.asarray
        low, high = scale(self.low), scale(self.high)
        return (scale(np.clip(values, self.low, self.high)) - low) / (high - low)

    def ticks(self) -> list[tuple[float, str]]:
        """Round values, and how they are written."""
        if self.names:
            step = math.ceil(len(self.names) / 8)
            return [(place, self.names[place]) for place in range(0, len(self.names), step)]
        if self.logarithmic:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            return [(10.0**k, f"1e{k}" if abs(k) > 2 else f"{10.0**k:g}") for k in powers]
        rough = (self.high - self.low) / 7
        decade = 10 ** math.floor(math.log10(rough))
        step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(k * step, f"{k * step:.7g}") for k in multiples]


@dataclass
class Plot:
    """Lines, bars and points over two axes. Add those, then call `drawing`."""

    x: Axis
    y: Axis
    _marks: list[str] = field(default_factory=list)
    _legend: list[tuple[str, str]] = field(default_factory=list)

    _LEFT, _TOP, _WIDTH, _HEIGHT = 72, 28, 412, 236

    def _across(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        return self._LEFT + self._WIDTH * self.x.shares(values)

    def _down(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        return self._TOP + self._HEIGHT * (1 - self.y.shares(values))

    def _path(self, x: np.ndarray, y: np.ndarray) -> str:
        return " ".join(
            f"{a:.1f},{b:.1f}" for a, b in zip(self._across(x), self._down(y), strict=True)
        )

    def name(self, label: str, colour: str) -> None:
        """Add an entry to the legend."""
        self._legend.append((label, colour))

    def line(self, x: np.ndarray, y: np.ndarray, colour: str) -> None:
        """Join points."""
        style = f'fill="none" stroke="{colour}" stroke-width="1.5"'
        self._marks.append(f'<polyline points="{self._path(x, y)}" {style}/>')

    def bars(self, edges: np.ndarray, heights: np.ndarray, colour: str) -> None:
        """Fill from the bottom up to each height, between its two edges."""
        tops = np.concatenate([[self.y.low], heights.repeat(2), [self.y.low]])
        self._marks.append(
            f'<polygon points="{self._path(edges.repeat(2), tops)}" fill="{colour}"/>'
        )

    def points(
        self, x: np.ndarray, y: np.ndarray, colour: str, ends: np.ndarray | None = None
    ) -> None:
        """Dots, with error bars if their ``ends``, shape (points, 2), are given."""
        radius = 3 if len(x) <= 30 else 1.6
        for k, (a, b) in enumerate(zip(self._across(x), self._down(y), strict=True)):
            self._marks.append(f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{radius}" fill="{colour}"/>')
            if ends is not None:
                low, high = self._down(ends[k])
                self._marks.append(f'<path d="M{a:.1f} {low:.1f}V{high:.1f}" stroke="{colour}"/>')

    def drawing(self) -> str:
        """The plot, of `PLOT_SIZE`."""
        left, top, bottom = self._LEFT, self._TOP, self._TOP + self._HEIGHT
        parts = []
        for value, words in self.x.ticks():
            (x,) = self._across([value])
            parts.append(f'<path d="M{x:.1f} {top}V{bottom}" stroke="#e6e9ee"/>')
            parts.append(_text(x, bottom + 12, words, 11))
        for value, words in self.y.ticks():
            (y,) = self._down([value])
            parts.append(f'<path d="M{left} {y:.1f}h{self._WIDTH}" stroke="#e6e9ee"/>')
            parts.append(_text(left - 6, y, words, 11, "end"))
        parts += self._marks
        parts.append(_rectangle(left, top, self._WIDTH, self._HEIGHT, 'fill="none" stroke="#444"'))
        parts.append(_text(left + self._WIDTH / 2, bottom + 32, self.x.label, 13))
        middle = top + self._HEIGHT / 2
        parts.append(_text(12, middle, self.y.label, 13, extra=_upright(12, middle)))
        start = float(left)
        for label, colour in self._legend:
            parts.append(_rectangle(start, top - 18, 10, 10, f'fill="{colour}"'))
            parts.append(_text(start + 14, top - 13, label, 11, "start"))
            start += 28 + 6.2 * len(label)
        return "".join(parts)
