"""Unmodified algorithms from Qiskit's ecosystem, on a noisy model."""

import numpy as np
import pytest
import qiskit_algorithms as algorithms
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes, z_feature_map
from qiskit.primitives import PrimitiveResult, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_algorithms.gradients import ParamShiftSamplerGradient
from qiskit_algorithms.optimizers import COBYLA
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_experiments.library import StateTomography
from qiskit_machine_learning.algorithms import NeuralNetworkClassifier
from qiskit_machine_learning.neural_networks import SamplerQNN
from qiskit_optimization import QuadraticProgram, minimum_eigensolvers, optimizers
from qiskit_optimization.algorithms import MinimumEigenOptimizer

from sgem_primitive import MitigatedEstimator, MitigatedSampler

from ..helpers import BASIS, Recorder, fake, native, noise_model
from ..testbed.simulator import finished_job

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # the consumers' own

ISING = SparsePauliOp(["ZZ", "IZ"], [1, 0.5])  # its ground state is 01, at -1.5


def noisy(gate=0.03):
    options = {"noise_model": noise_model(gate), "max_parallel_threads": 1}
    return AerSampler(default_shots=8192, seed=7, options={"backend_options": options})


def manager():
    return generate_preset_pass_manager(1, basis_gates=BASIS, seed_transpiler=1)


def mitigated(gate=0.03, **settings):
    return MitigatedSampler(noisy(gate), pass_manager=manager(), seed=1, **settings)


@pytest.mark.parametrize(("aggregation", "reuse"), [(None, False), (None, True), (0.98, True)])
def test_sampling_vqe(aggregation, reuse):
    def solve(sampler):
        vqe = algorithms.SamplingVQE(
            sampler,
            real_amplitudes(2, reps=1),
            COBYLA(40),
            initial_point=[2.5, 0.2, 0.1, 2.5],
            aggregation=aggregation,
        )
        return vqe.compute_minimum_eigenvalue(ISING)

    result = solve(mitigated(reuse=reuse))
    assert result.eigenvalue == pytest.approx(-1.5, abs=0.04)
    assert result.best_measurement["bitstring"] == "01"
    assert solve(noisy()).eigenvalue > -1.45


def test_qaoa():
    qaoa = algorithms.QAOA(mitigated(reuse=True), COBYLA(25), initial_point=[0.5, -0.5])
    assert qaoa.compute_minimum_eigenvalue(SparsePauliOp("ZZ")).eigenvalue == pytest.approx(
        -1, abs=0.1
    )


def test_grover():
    oracle = QuantumCircuit(2)
    oracle.cz(0, 1)
    problem = algorithms.AmplificationProblem(oracle, is_good_state=["11"])
    result = algorithms.Grover(iterations=1, sampler=mitigated()).amplify(problem)
    assert result.top_measurement == "11"
    assert result.max_probability > 0.97


def test_compute_uncompute():
    circuit, left, right = real_amplitudes(2, reps=1), [0.3, 1.0, 0.5, 0.2], [0.6, 0.7, 0.9, 0.1]
    exact = (
        abs(
            Statevector(circuit.assign_parameters(left)).inner(
                Statevector(circuit.assign_parameters(right))
            )
        )
        ** 2
    )
    job = ComputeUncompute(mitigated(), shots=32_768).run(circuit, circuit, left, right)
    found = job.result().fidelities
    assert found == pytest.approx([exact], abs=0.03)


def test_phase_estimation():
    unitary, state = QuantumCircuit(1), QuantumCircuit(1)
    unitary.p(2 * np.pi * 3 / 8, 0)
    state.x(0)
    result = algorithms.PhaseEstimation(3, mitigated(0.01)).estimate(unitary, state)
    assert result.phase == 3 / 8
    assert max(result.phases.values()) > 0.95


@pytest.mark.parametrize(
    "build",
    [
        lambda sampler: algorithms.AmplitudeEstimation(3, sampler=sampler),
        lambda sampler: algorithms.MaximumLikelihoodAmplitudeEstimation(2, sampler=sampler),
        lambda sampler: algorithms.IterativeAmplitudeEstimation(0.02, 0.05, sampler=sampler),
    ],
)
def test_amplitude_estimation(build):
    preparation = QuantumCircuit(1)
    preparation.ry(np.pi / 4, 0)
    result = build(mitigated(0.005)).estimate(algorithms.EstimationProblem(preparation, [0]))
    assert result.estimation == pytest.approx(np.sin(np.pi / 8) ** 2, abs=0.01)


@pytest.mark.parametrize("reuse", [False, True])
def test_a_sampler_gradient(reuse):
    circuit, point = real_amplitudes(2, reps=1).measure_all(inplace=False), [1.2, 0.3, 0.4, 0.2]

    def gradient(sampler):
        found = ParamShiftSamplerGradient(sampler).run([circuit], [point]).result().gradients[0]
        return np.array([[row.get(key, 0) for key in range(4)] for row in found])

    exact = gradient(StatevectorSampler(default_shots=20_000, seed=1))
    error = np.linalg.norm(gradient(mitigated(0.1, reuse=reuse)) - exact)
    assert error < np.linalg.norm(gradient(noisy(0.1)) - exact) / 2


def test_qaoa_through_minimum_eigen_optimizer():
    problem = QuadraticProgram()
    problem.binary_var_list(2)
    problem.maximize(linear=[1, 1], quadratic={(0, 1): -2})
    sampler = MitigatedSampler(AerSampler.from_backend(fake(), seed=1), reuse=True)
    on_device = generate_preset_pass_manager(1, fake(), seed_transpiler=1)
    qaoa = minimum_eigensolvers.QAOA(
        sampler, optimizers.COBYLA(15), initial_point=[-0.4, 1.4], pass_manager=on_device
    )
    result = MinimumEigenOptimizer(qaoa).solve(problem)
    assert result.fval == 1
    assert sum(sample.probability for sample in result.samples if sample.fval == 1) > 0.96


def network(sampler, **options):
    features, ansatz = z_feature_map(2, reps=1), real_amplitudes(2, reps=1)
    return SamplerQNN(
        circuit=features.compose(ansatz),
        input_params=features.parameters,
        weight_params=ansatz.parameters,
        sampler=sampler,
        **options,
    )


def test_sampler_qnn():
    inputs, weights = [[0.1, 0.2], [1.5, 0.1]], [1.4, 1.3, 0.2, 0.1]
    exact = network(StatevectorSampler(default_shots=20_000, seed=1)).forward(inputs, weights)
    error = np.abs(network(mitigated(0.1)).forward(inputs, weights) - exact).sum()
    assert error < np.abs(network(noisy(0.1)).forward(inputs, weights) - exact).sum() / 2


@pytest.mark.parametrize("reuse", [False, True])
def test_a_trained_model_is_saved_and_loaded(tmp_path, reuse):
    inputs, labels = np.array([[0.0, 0.0], [1.5, 0.0]]), np.array([0, 1])
    qnn = network(mitigated(reuse=reuse), interpret=lambda x: x & 1, output_shape=2)
    start = np.array([-1.4, 0, 0, 0])
    model = NeuralNetworkClassifier(qnn, optimizer=COBYLA(6), initial_point=start).fit(
        inputs, labels
    )
    model.to_dill(str(tmp_path / "model"))
    loaded = NeuralNetworkClassifier.from_dill(str(tmp_path / "model"))
    assert loaded.score(inputs, labels) == 1


def test_vqe_with_the_estimator():
    hamiltonian = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -0.6, -0.6])
    estimator = MitigatedEstimator(
        noisy(0.05), pass_manager=manager(), reuse=True, default_precision=0.01
    )
    vqe = algorithms.VQE(
        estimator,
        real_amplitudes(2, reps=1),
        COBYLA(25, rhobeg=0.3),
        initial_point=[1.4, 0.8, 0.1, 0.1],
    )
    exact = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
    assert vqe.compute_minimum_eigenvalue(hamiltonian).eigenvalue == pytest.approx(exact, abs=0.07)


def energy_error(algorithm, primitive):
    """The mean error of the energies that an algorithm's optimiser gets."""
    ansatz, path = real_amplitudes(3, reps=2), []
    cost = SparsePauliOp(["ZZI", "IZZ", "IIZ"], [1, 0.8, 0.5])
    start = np.random.default_rng(1).normal(0.8, 0.5, ansatz.num_parameters)

    def minimize(fun, x0, **_):
        def recorded(point):
            path.append((np.copy(point), float(fun(point))))
            return path[-1][1]

        return COBYLA(25).minimize(recorded, x0)

    if algorithm == "SamplerQNN":
        qnn = SamplerQNN(circuit=ansatz, weight_params=ansatz.parameters, sampler=primitive)
        minimize(
            lambda point: qnn.forward(None, point)[0] @ cost.to_matrix().diagonal().real, start
        )
    else:
        if algorithm == "QAOA":
            solver = algorithms.QAOA(
                primitive, minimize, reps=2, initial_point=[-0.6, -0.3, 0.3, 0.6]
            )
        else:
            solver = getattr(algorithms, algorithm)(
                primitive, ansatz, minimize, initial_point=start
            )
        solver.compute_minimum_eigenvalue(cost)
        ansatz = native(solver.ansatz.remove_final_measurements(inplace=False))
    exact = [Statevector(ansatz.assign_parameters(p)).expectation_value(cost) for p, _ in path]
    return np.abs(np.array([value for _, value in path]) - exact).mean()


@pytest.mark.parametrize("algorithm", ["SamplingVQE", "QAOA", "VQE", "SamplerQNN"])
def test_reuse_inside_the_real_algorithms_is_cheap_and_accurate(algorithm):
    class Observed(MitigatedEstimator if algorithm == "VQE" else MitigatedSampler):
        """Counts the shots asked for, and can hand back what the plain primitive would."""

        asked, plain = 0, False

        def run(self, pubs, **options):
            job = super().run(pubs, **options)
            self.asked += sum(pub.metadata["shots"] * pub.data.size for pub in job.result())
            return finished_job(
                PrimitiveResult([pub.raw if self.plain else pub for pub in job.result()])
            )

    errors = []
    for plain in (True, False):
        inner = Recorder(noise_model(0.03, 0.04))
        inner.default_shots = 4096
        primitive = Observed(inner, pass_manager=manager(), reuse=True, seed=1, twirl=not plain)
        primitive.plain = plain
        errors.append(energy_error(algorithm, primitive))
    assert errors[1] < errors[0] / 3
    assert inner.shots <= 1.1 * primitive.asked


def test_qiskit_experiments_takes_the_sampler():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    experiment = StateTomography(circuit, physical_qubits=[2])
    data = experiment.run(sampler=MitigatedSampler(fake(), seed=1), analysis=None, shots=4096)
    by_basis = {
        each["metadata"]["m_idx"][0]: each["counts"] for each in data.block_for_results().data()
    }
    assert by_basis[0]["1"] > 0.97 * 4096  # its readout is wrong in a tenth of the shots
