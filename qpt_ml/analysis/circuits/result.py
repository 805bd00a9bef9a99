"""What `fit_circuits` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self

from ...circuits.processor.errors import ProcessorErrors
from ...circuits.processor.runs import DELAY, PREPARE, Operation, Site, site_name
from ...errors import InputError, check_integer, listing, some, warn
from ...estimators.tune_up.table import TuneUp
from ...fitting.estimate import Estimate
from ...fitting.goodness import GoodnessOfFit
from ...io.plain import filled, from_plain
from ...io.runs.circuits import CircuitReader
from ...report.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _BySite(dict):
    """A missing key is answered with the keys that there are."""

    def __missing__(self, site: Any) -> NoReturn:
        raise KeyError(f"no gate {site!r} was fitted, and exact gates are not. Use {some(self, 8)}")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GateNoise(TuneUp):
    """One gate at one place. In the keys of its `TuneUp` fields, qubit 0 is its own first.

    Attributes:
        uses: in all the circuits.
        angles: the gate's angles, or the delay's duration, that the figures are for. Empty if its
            error is the same for all.
        estimates: ``process_fidelity``, ``process_infidelity`` and ``average_gate_fidelity``.
        parameters: those of your own model, if you gave one for this gate.
    """

    name: str
    qubits: tuple[int, ...]
    uses: int
    angles: tuple[float, ...]
    estimates: dict[str, Estimate]
    parameters: dict[str, Estimate]

    def __repr__(self) -> str:
        name = site_name((self.name, self.qubits))
        return f"GateNoise({name}, infidelity {self.estimates['process_infidelity']})"


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """A gate together with those that always come with it, whose sum the data fix best.

    Attributes:
        gates: how many of each come in one cycle, by names such as ``sx:0``.
        estimates: as for a gate, of the sum of their infidelities.
    """

    name: str
    qubits: tuple[int, ...]
    gates: dict[str, float]
    estimates: dict[str, Estimate]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CircuitNoise(Result):
    """A processor's noise, as `fit_circuits` finds it.

    Attributes:
        gates: by name and qubits, such as ``("cz", (0, 1))``. Exact gates are not among them.
        kinds: for each name, the ``estimates`` of the mean over its places.
        cycles: by their main gate. A gate that the data fix only within one is ``undetermined``.
        apparatus: for each qubit, its chances of a wrong preparation, reset and readout.
        crosstalk: for each edge that was given, the θ of exp(-i θ ZZ / 2) in one layer.
        stray_rotations: for a gate set whose counts need them, the angles by which a gate turns
            the other qubits, and by which preparation and readout are tilted.
        held_out: how circuits that no fit had seen are explained by the ``learned`` model, a
            ``depolarising`` one, and the backend's ``calibration``. Empty below ten circuits.
        effective_parameters: how many of the ``n_parameters`` the data fix, and not the prior.
        priors: the widths that the evidence chose.

    >>> import qpt_ml
    >>> text = "qubit q; bit c; {} c = measure q;".format
    >>> circuits = [text("U(pi, 0, pi) q; " * n) for n in (0, 1, 20, 40)]
    >>> counts = [{"0": 1000 - ones, "1": ones} for ones in (10, 979, 50, 85)]
    >>> noise = qpt_ml.fit_circuits(circuits, counts)
    >>> isinstance(noise, qpt_ml.CircuitNoise), round(noise.probabilities(circuits[2])["1"], 2)
    (True, 0.05)
    """

    FORMAT = "circuit noise"

    gates: dict[Site, GateNoise]
    kinds: dict[str, dict[str, Estimate]]
    cycles: dict[Site, Cycle]
    apparatus: dict[int, dict[str, Estimate]]
    crosstalk: dict[tuple[int, ...], Estimate]
    stray_rotations: dict[str, Estimate]
    goodness_of_fit: GoodnessOfFit
    held_out: dict[str, GoodnessOfFit]
    n_circuits: int
    shots: int
    n_parameters: int
    effective_parameters: float
    converged: bool
    priors: dict[str, str]
    warnings: list[str]
    provenance: dict[str, str]
    dt: float | None
    delay_unit: str | None
    errors: ProcessorErrors = field(repr=False)
    errors_for_aer: ProcessorErrors | None = field(repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "gates", _BySite(self.gates))

    def title(self) -> str:
        n_qubits = len(self.apparatus)
        return (
            f"Noise of {n_qubits} qubit{'s' * (n_qubits != 1)}, from {self.n_circuits:,} "
            f"circuit{'s' * (self.n_circuits != 1)} and {self.shots:,} shots"
        )

    def figures(self) -> dict[str, Estimate]:
        of_gates = {f"{name}, mean": estimates for name, estimates in self.kinds.items()}
        of_gates |= {f"cycle of {site_name(x)}": y.estimates for x, y in self.cycles.items()}
        of_gates |= {site_name(site): gate.estimates for site, gate in self.gates.items()}
        figures = {
            f"{name}: process_infidelity": x["process_infidelity"] for name, x in of_gates.items()
        }
        for site, gate in self.gates.items():
            own = gate.tune_up_figures() | gate.parameters
            figures |= {f"{site_name(site)}: {key}": x for key, x in own.items()}
        figures |= {f"{site_name(('crosstalk', edge))}": x for edge, x in self.crosstalk.items()}
        figures |= self.stray_rotations
        for qubit, chances in self.apparatus.items():
            figures |= {f"qubit {qubit}: {key}": x for key, x in chances.items()}
        return figures

    def plot(self) -> "Figure":
        from ...report.circuit_page import plot_infidelities

        return plot_infidelities(self)

    def _read(self, circuit: Any) -> tuple[Any, tuple[Operation, ...]]:
        reader = CircuitReader(self.dt, self.delay_unit)
        circuit = reader.circuit(circuit, "circuit")
        return circuit, reader.operations(circuit, "circuit")

    def probabilities(self, circuit: Any, bits: Sequence[int] | None = None) -> dict[str, float]:
        """What a new circuit will give, by its classical bits in Qiskit's order, with no spaces.

        Args:
            circuit: a Qiskit circuit or OpenQASM, with its measurements.
            bits: to keep only these classical bits, of which the first is written rightmost.
        """
        circuit, operations = self._read(circuit)
        every = range(circuit.num_clbits)
        kept = [check_integer("bits", x, 0, every[-1]) for x in (every if bits is None else bits)]
        if not kept or len(set(kept)) < len(kept):
            raise InputError(f"bits: {kept} must name at least one bit, and none twice.")
        return self.errors.probabilities(operations, kept, "circuit")

    def to_aer(self) -> Any:
        """An Aer ``NoiseModel`` that gives the `probabilities`.

        Such a model cannot hold errors of the first preparation, errors that depend on an angle,
        or crosstalk. If the fit has any, this warns, and `noisy_circuit` is exact.
        """
        from ...io.runs.aer import noise_model

        options = self.errors.options
        varying = [*options.by_angle, *options.models]
        prepared = (own["preparation_error"].value for own in self.apparatus.values())
        lost = ["its preparation errors"] * any(prepared)
        lost += ["its stray rotations"] * bool(self.stray_rotations)
        lost += ["its crosstalk"] * bool(self.crosstalk)
        if varying := [
            name
            for name in varying
            if any(x.name == name and x.angles for x in self.gates.values())
        ]:
            lost.append(f"how the error of {listing(varying, 'and')} depends on the angle")
        if lost:
            warn(
                f"An Aer NoiseModel cannot hold all of this fit: it lacks {listing(lost, 'and')}. "
                "It is the nearest that Aer allows. noisy_circuit(circuit) has every error."
            )
        errors = self.errors_for_aer or self.errors
        typical = [
            Operation(x.name, x.qubits, errors.unitaries.get(site), x.angles)
            for site, x in self.gates.items()
            if x.name not in (DELAY, PREPARE)
        ]
        return noise_model(errors, typical, CircuitReader(self.dt, self.delay_unit))

    def noisy_circuit(self, circuit: Any) -> Any:
        """The circuit with each of its errors as an instruction, for Aer with no noise model."""
        from ...io.runs.aer import noisy_circuit

        circuit, operations = self._read(circuit)
        known = [self.errors.as_known(operation, "circuit") for operation in operations]
        return noisy_circuit(self.errors, known, circuit)

    def with_models(self, models: Mapping[str, Any]) -> Self:
        """A saved result, with the ``models`` that it was fitted with, so that it can predict."""
        from ...circuits.processor.physical import forms_of

        forms = forms_of(models)
        changed = (x and x.with_models(forms) for x in (self.errors, self.errors_for_aer))
        return replace(self, **dict(zip(_MODELS, changed, strict=True)))  # type: ignore[arg-type]

    def _content(self) -> dict[str, Any]:
        content = super()._content() | {name: getattr(self, name) for name in _MODELS}
        return content | {
            "gates": list(self.gates.values()),
            "cycles": list(self.cycles.values()),
            "apparatus": {str(qubit): chances for qubit, chances in self.apparatus.items()},
            "crosstalk": {f"{a}-{b}": angle for (a, b), angle in self.crosstalk.items()},
        }

    @classmethod
    def _load(cls, folder: Path, content: dict[str, Any]) -> Self:
        gates, cycles = (
            [filled(kind, x) for x in content[key]]
            for kind, key in ((GateNoise, "gates"), (Cycle, "cycles"))
        )
        apparatus = from_plain(dict[str, dict[str, Estimate]], content["apparatus"])
        crosstalk = from_plain(dict[str, Estimate], content["crosstalk"])
        return filled(
            cls,
            content,
            gates={(gate.name, gate.qubits): gate for gate in gates},
            cycles={(cycle.name, cycle.qubits): cycle for cycle in cycles},
            apparatus={int(qubit): chances for qubit, chances in apparatus.items()},
            crosstalk={tuple(map(int, edge.split("-"))): x for edge, x in crosstalk.items()},
            **{
                name: content[name] and ProcessorErrors.from_dict(content[name]) for name in _MODELS
            },
        )

    def _write_page(self, folder: Path) -> None:
        from ...report.circuit_page import write_circuit_page

        write_circuit_page(folder, self)


_MODELS = ("errors", "errors_for_aer")
