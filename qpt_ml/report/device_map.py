"""A drawing of a coupling graph, with a value on each qubit and on each edge."""

import math
from collections.abc import Mapping, Sequence
from xml.sax.saxutils import escape

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..channels.layers import Layer, Qubits
from .svg import document, shades

_SPACING, _RADIUS, _MARGIN, _LEGEND_HEIGHT = 46, 13, 30, 64
_IN_A_ROW = 20
_SMOOTHING_STEPS = 200


def _folded(order: np.ndarray) -> np.ndarray:
    """A chain in rows that run left and right in turn."""
    row, column = np.divmod(np.argsort(order), _IN_A_ROW)
    return np.stack([np.where(row % 2, _IN_A_ROW - 1 - column, column), row], 1).astype(float)


def _spread_out(distances: np.ndarray) -> np.ndarray:
    """Places whose distances follow those along the graph: classical scaling, then stress steps."""
    n = len(distances)
    centring = np.eye(n) - 1 / n
    sizes, axes = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    places = axes[:, [-1, -2]] * np.sqrt(sizes[[-1, -2]].clip(0))
    places += 0.05 * np.stack([np.cos(np.arange(n)), np.sin(np.arange(n))], 1)  # parts twins
    weights = np.divide(1, distances**2, out=np.zeros((n, n)), where=distances > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / n)
    for _ in range(_SMOOTHING_STEPS):
        apart = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(n)
        pulls = weights * distances / apart
        places = inverse @ (pulls.sum(1)[:, None] * places - pulls @ places)
    return places - places.min(0)


def qubit_places(layer: Layer) -> np.ndarray:
    """Shape (n, 2), with neighbours about 1 apart. Parts with no edge between them fill rows."""
    n, edges = layer.n_qubits, np.array(layer.edges, dtype=int).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(n, n))
    n_parts, part_of = csgraph.connected_components(graph, directed=False)
    places, corner, bottom = np.zeros((n, 2)), np.zeros(2), 0.0
    for part in range(n_parts):
        members = np.flatnonzero(part_of == part)
        distances = csgraph.shortest_path(graph[members][:, members], directed=False)
        is_chain = distances.max() == len(members) - 1
        own = (
            _folded(np.argsort(distances[distances.max(1).argmax()]))
            if is_chain
            else _spread_out(distances)
        )
        if corner[0] and corner[0] + own[:, 0].max() >= _IN_A_ROW:
            corner = np.array([0.0, bottom + 1])
        places[members] = corner + own
        corner[0], bottom = places[members, 0].max() + 1, max(bottom, places[members, 1].max())
    return places


def _colour(share: float) -> str:
    red, green, blue = shades(np.array(0.85 * share)).tolist()
    return f"rgb({red},{green},{blue})"


def _scale(x: float, y: float, title: str, low: float, high: float) -> str:
    shares = np.linspace(0, 1, 20)
    boxes = (
        f'<rect x="{x + 10 * k}" y="{y}" width="10.5" height="10" fill="{_colour(share)}"/>'
        for k, share in enumerate(shares)
    )
    return (
        f'{"".join(boxes)}<g font-size="12"><text x="{x}" y="{y - 6}">{escape(title)}</text>'
        f'<text x="{x}" y="{y + 24}">{low:.3g}</text>'
        f'<text x="{x + 200}" y="{y + 24}" text-anchor="end">{high:.3g}</text></g>'
    )


def device_map(
    layer: Layer,
    places: np.ndarray,
    values: Mapping[Qubits, float],
    titles: Sequence[str],
    suspects: Sequence[Qubits] = (),
) -> str:
    """An SVG file. Qubits, gates (thick) and the edges between gates (thin) each have a scale.

    Args:
        values: for every qubit and every edge.
        titles: of the three scales.
        suspects: pairs to join by a dashed arc.
    """
    points = _MARGIN + _SPACING * places
    width = max(math.ceil(points[:, 0].max()) + _MARGIN, 760)
    height = math.ceil(points[:, 1].max()) + _MARGIN + _LEGEND_HEIGHT
    crossings = set(layer.crossings)
    kinds: list[list[Qubits]] = [
        [(qubit,) for qubit in range(layer.n_qubits)],
        [edge for edge in layer.edges if edge not in crossings],
        list(layer.crossings),
    ]
    shares: dict[Qubits, float] = {}
    parts = []
    for k, (sites, title) in enumerate(x for x in zip(kinds, titles, strict=True) if x[0]):
        low, high = (extreme(values[site] for site in sites) for extreme in (min, max))
        low = min(low, 0.8 * high)  # or small differences would look large
        shares |= {site: (values[site] - low) / (high - low or 1) for site in sites}
        parts.append(_scale(_MARGIN - _RADIUS + 250 * k, height - 34, title, low, high))

    for edge in layer.edges:
        (x1, y1), (x2, y2) = points[list(edge)]
        line = f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}"'
        thickness = 6 if edge in crossings else 16
        parts.append(f'{line} stroke="#9aa3af" stroke-width="{thickness + 1.5}"/>')
        parts.append(f'{line} stroke="{_colour(shares[edge])}" stroke-width="{thickness}"/>')
    for pair in suspects:
        (x1, y1), (x2, y2) = points[list(pair)]
        bend = f"{(x1 + x2) / 2 + 20:.1f} {(y1 + y2) / 2 + 50:.1f}"
        parts.append(
            f'<path d="M{x1:.1f} {y1:.1f}Q{bend} {x2:.1f} {y2:.1f}" fill="none" '
            'stroke="#7756b0" stroke-width="3" stroke-dasharray="6 4"/>'
        )
    for qubit, (x, y) in enumerate(points):
        share = shares[qubit,]
        parts.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{_RADIUS}" fill="{_colour(share)}" '
            f'stroke="#566173"/><text x="{x:.1f}" y="{y:.1f}" dy="0.35em" font-size="11" '
            f'text-anchor="middle" fill="{"white" if abs(share) > 0.6 else "black"}">{qubit}</text>'
        )
    return document(["".join(parts)], (width, height))
