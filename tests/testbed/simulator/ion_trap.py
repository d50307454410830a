"""An ion trap whose provider bills each circuit, with Quantinuum's gates. Aer simulates it."""

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import RGate, RZGate, RZZGate
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error


class IonTrap(BackendV2):
    """All pairs are coupled. The errors' sizes are our assumptions.

    A two-qubit gate has 0.6% of depolarising error, turns 0.04 radians too far, and shifts each of
    its qubits' phases by a fixed angle of about 0.04. Readout is wrong in 0.4% of the shots.
    """

    def __init__(self, width: int, seed: int) -> None:
        super().__init__(name="quantinuum-like")
        self._target = Target(num_qubits=width)
        self._rng = np.random.default_rng(seed)
        self.jobs: list[tuple[list, int]] = []
        a = Parameter("a")
        b = Parameter("b")
        for gate in (RGate(a, b), RZGate(a), RZZGate(a), Measure()):
            self._target.add_instruction(gate)
        noise = NoiseModel(["r", "rz", "rzz"])
        shifts = self._rng.normal(0, 0.04, width)
        for low, high in zip(*np.nonzero(~np.eye(width, dtype=bool)), strict=True):
            phases = Operator(RZGate(shifts[high])) ^ Operator(RZGate(shifts[low]))
            error = coherent_unitary_error((phases @ Operator(RZZGate(0.04))).data)
            noise.add_quantum_error(
                error.compose(depolarizing_error(0.006, 2)), "rzz", [int(low), int(high)]
            )
        noise.add_all_qubit_readout_error([[0.997, 0.003], [0.005, 0.995]])
        self._simulator = AerSimulator(noise_model=noise, method="density_matrix")

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: None)
    circuits = property(lambda self: sum(len(circuits) for circuits, _ in self.jobs))

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024)

    def run(self, circuits, **options):
        self.jobs.append((circuits, options["shots"]))
        options["seed_simulator"] = int(self._rng.integers(2**31))
        return self._simulator.run(circuits, **options)
