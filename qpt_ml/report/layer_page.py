"""The ``report.html`` of a layer's noise."""

import math
from collections import defaultdict
from pathlib import Path

from ..channels.layers import Qubits
from ..estimators.layer.result import NoiseResult
from . import layer_rows
from .device_map import device_map, qubit_places
from .templates import write_page


def _error_rates(result: NoiseResult) -> dict[Qubits, float]:
    """In percent: a gate's infidelity on its edge, and elsewhere the rate of a site's own terms."""
    rates = {site.qubits: 100 * site.rate.value for site in result.sites}
    for gate in result.gates:
        if len(gate.qubits) == 2:
            edge = gate.qubits if gate.qubits in rates else gate.qubits[::-1]
            rates[edge] = 100 * gate.infidelity.value
    return rates


def _coherent_sizes(result: NoiseResult) -> dict[Qubits, float]:
    """In mrad: the root of the sum of squares of each site's significant angles."""
    squares: dict[Qubits, float] = defaultdict(float)
    for error in result.coherent_errors:
        for _, qubits in error.terms:
            squares[qubits] += (error.total.value / len(error.terms)) ** 2 if error.total else 0
    return {site.qubits: 1000 * math.sqrt(squares[site.qubits]) for site in result.sites}


def write_layer_report(result: NoiseResult, folder: Path) -> None:
    """One page, with a map of all errors and a map of the coherent ones."""
    layer, places = result.layer, qubit_places(result.layer)
    suspects = [correlation.qubits for correlation in result.unmodelled_couplings]
    rate_titles = ("qubit's own error rate, %", "gate infidelity, %", "crosstalk rate, %")
    angle_titles = ("on a qubit, mrad", "within a gate, mrad", "between gates, mrad")
    drawings = {
        "errors": device_map(layer, places, _error_rates(result), rate_titles, suspects),
        "coherent": device_map(layer, places, _coherent_sizes(result), angle_titles),
    }
    write_page(
        folder,
        "layer.html",
        drawings,
        title="The noise of a layer",
        summary=layer_rows.describe_layer(result),
        warnings=result.warnings,
        notes=[],
        result=result,
        rows=layer_rows,
    )
