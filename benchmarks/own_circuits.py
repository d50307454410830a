"""The comparison with M3 on a user's own files and backend."""

from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import SamplerV2
from tqdm import tqdm

from sgem_primitive._circuits.gates import GateSet
from sgem_primitive._circuits.segmenting import analyze_circuit
from sgem_primitive._cli.backends import find_backend, fit, is_simulated
from sgem_primitive._cli.files import read_circuit
from sgem_primitive._errors import CannotMitigate

from .contest import CORE, Contest
from .runner import Row

MAX_QUBITS = 24
SHOT_FACTOR = 4.5  # three methods at 1.5 times the shots each


def compare(files: list[Path], name: str, shots: int, twirl: bool, spend: bool) -> list[Row]:
    """Every file is checked before the first shot."""
    if shots < 64:
        raise ValueError("--shots must be at least 64.")
    circuits = [read_circuit(path) for path in files]
    ideals = [ideal_output(circuit, path) for circuit, path in zip(circuits, files, strict=True)]
    backend = find_backend(name)
    natives = [fit(circuit, backend, 0) for circuit in circuits]
    cost = (
        f"{len(files)} circuits take up to {SHOT_FACTOR * shots * len(files):,.0f} shots on {name}"
    )
    if not (is_simulated(backend) or spend):
        raise ValueError(f"{cost}. Add --spend to go ahead.")
    print(cost + " (simulated)" * is_simulated(backend))
    sampler = SamplerV2(backend, {"twirling": {"enable_gates": twirl}})
    rows = []
    for path, native, ideal in zip(tqdm(files), natives, ideals, strict=True):
        methods = Contest(sampler, backend, native, shots).judge(CORE, ideal)
        rows.append({"methods": methods})
        tqdm.write(f"{path}: TVD " + ", ".join(f"{m} {e['tvd']:.4f}" for m, e in methods.items()))
    return rows


def ideal_output(circuit: QuantumCircuit, path: Path) -> dict[str, float]:
    if circuit.num_qubits > MAX_QUBITS:
        raise ValueError(f"{path} is too wide for its ideal output: over {MAX_QUBITS} qubits.")
    try:
        measurement_map = analyze_circuit(circuit, GateSet(circuit, None)).measurement_map
    except CannotMitigate as obstacle:
        raise ValueError(f"{path} cannot be mitigated: {obstacle}.") from None
    if sorted(measurement_map.measurements) != list(range(len(measurement_map.qubits))):
        raise ValueError(f"M3 needs each classical bit of {path} to read a qubit of its own.")
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    qubits = [measurement_map.qubits[place] for place in measurement_map.measurements]
    return {str(key): p for key, p in state.probabilities_dict(qubits, decimals=12).items()}
