"""The numerical core, against dense linear algebra and other solvers."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from sgem_primitive import MitigationWarning, delta_q, delta_r, delta_v, delta_x, mitigate_counts
from sgem_primitive._analysis.simplex import project, solve_exactly

from ..testbed.metrics import tvd


def best_over_all_supports(matrix, target):
    """Solve the Lagrange equations on every support, and keep the best feasible solution."""
    size, found = matrix.shape[1], []
    for support in (s for n in range(1, size + 1) for s in combinations(range(size), n)):
        columns, ones = matrix[:, support], np.ones((1, len(support)))
        system = np.block([[columns.T @ columns, ones.T], [ones, np.zeros((1, 1))]])
        x = np.zeros(size)
        x[list(support)] = np.linalg.lstsq(system, [*(columns.T @ target), 1])[0][:-1]
        if x.min() >= -1e-12:
            found.append(x)
    return min(found, key=lambda x: np.linalg.norm(matrix @ x - target))


def labelled(vector):
    width = len(vector).bit_length() - 1
    return {f"{index:0{width}b}": value for index, value in enumerate(vector)}


def as_vector(quasi, size):
    return np.array([quasi.get(index, 0) for index in range(size)])


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_solver_reaches_the_optimum(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7)
    matrix = 0.5 * np.eye(size) + 0.4 * rng.dirichlet(np.ones(size), size).T
    target = rng.dirichlet(np.full(size, 0.4)) * rng.uniform(0.3, 1)
    expected = best_over_all_supports(matrix, target)
    assert solve_exactly(matrix, target) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_a_projection_is_the_nearest_point_in_the_metric_of_its_scales(seed):
    rng = np.random.default_rng(seed)
    point, scales = rng.normal(0.2, 0.4, 6), rng.uniform(0.1, 3, 6)
    expected = best_over_all_supports(np.diag(scales**-0.5), point * scales**-0.5)
    assert project(point, scales) == pytest.approx(expected, abs=1e-10)


def test_a_singular_matrix_still_gives_the_least_residual():
    matrix, target = np.array([[0.4, 0.4, 0.1], [0.3, 0.3, 0.1], [0, 0, 0.7]]), [0.3, 0.1, 0.4]
    found, best = solve_exactly(matrix, np.array(target)), best_over_all_supports(matrix, target)
    assert matrix @ found == pytest.approx(matrix @ best)
    assert found.sum() == pytest.approx(1)


def test_sgem_follows_the_paper():
    """Two halves are averaged, nothing is renormalised, and every other state gets 0."""
    rng, states = np.random.default_rng(3), [0, 7, 5]
    halves = [0.7 * np.eye(8) + 0.3 * rng.dirichlet(np.ones(8), 8).T for _ in range(2)]
    mean = np.mean(halves, axis=0)
    measured = 0.97 * mean[:, states] @ [0.6, 0.38, 0.02] + 0.03 / 8
    matrix = mean[np.ix_(states, states)]
    oracle = minimize(
        lambda x: np.sum((measured[states] - matrix @ x) ** 2),
        np.ones(3) / 3,
        method="SLSQP",
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-15,
    )
    calibration = [(f"{s:03b}", labelled(half[:, s])) for half in halves for s in states]
    found = mitigate_counts(labelled(measured), calibration, "sgem")
    assert set(found) == set(states)
    assert [found[state] for state in states] == pytest.approx(oracle.x, abs=1e-6)


@pytest.mark.parametrize("method", ["gem", "spam"])
def test_full_matrices_undo_any_known_noise(method):
    rng = np.random.default_rng(0)
    matrix, truth = 0.7 * np.eye(8) + 0.3 * rng.dirichlet(np.ones(8), 8).T, rng.dirichlet([1] * 8)
    calibration = [(state, labelled(matrix[:, state])) for state in range(8)]
    found = mitigate_counts(labelled(matrix @ truth), calibration, method)
    assert as_vector(found, 8) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("width", [1, 3, 6])
@pytest.mark.parametrize("asymmetric", [False, True])
def test_pooled_recovers_a_broad_distribution_from_two_states(width, asymmetric):
    rng, size = np.random.default_rng(width), 2**width
    kernel = 0.8 * np.eye(size)[0] + 0.2 * rng.dirichlet(np.ones(size))
    matrix = kernel[np.arange(size)[:, None] ^ np.arange(size)]
    if asymmetric:
        matrix = reduce(np.kron, [np.array([[0.99, 0.08], [0.01, 0.92]])] * width) @ matrix
    truth = rng.dirichlet(np.ones(size))
    calibration = [(state, labelled(matrix[:, state])) for state in (0, size - 1)]
    found = mitigate_counts(labelled(matrix @ truth), calibration)
    assert as_vector(found, size) == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("method", ["pooled", "gem"])
def test_signed_is_the_plain_inverse(method):
    calibration = [("0", {"0": 900, "1": 100}), ("1", {"0": 100, "1": 900})]
    found = mitigate_counts({"0": 950, "1": 50}, calibration, method, signed=True)
    assert as_vector(found, 2) == pytest.approx(
        np.linalg.solve([[0.9, 0.1], [0.1, 0.9]], [0.95, 0.05])
    )


def noisy_counts(rng, peaks, shots, rate):
    bits = peaks[rng.integers(len(peaks), size=shots)] ^ (
        rng.random((shots, peaks.shape[1])) < rate
    )
    rows, counts = np.unique(bits, axis=0, return_counts=True)
    return dict(zip(map(text, rows), counts, strict=True))


def text(bits):
    return (bits + ord("0")).astype(np.uint8).tobytes().decode()


@pytest.mark.parametrize("width", [17, 64, 65, 127])
def test_wide_peaks_are_recovered(width):
    rng = np.random.default_rng(width)
    peaks, rate = rng.integers(2, size=(4, width)), 1.2 / width
    counts = noisy_counts(rng, peaks, 6000, rate)
    calibration = [(text(peak), noisy_counts(rng, peak[None], 3000, rate)) for peak in peaks]
    ideal = dict.fromkeys(map(text, peaks), 0.25)
    assert tvd(counts, ideal) > 0.6
    assert tvd(mitigate_counts(counts, calibration).binary_probabilities(), ideal) < 0.06
    signed = mitigate_counts(counts, calibration, signed=True)
    assert sum(signed.values()) == pytest.approx(1)
    assert min(signed.values()) < 0


def test_a_lone_wide_peak_is_not_outvoted_by_a_cluster_of_calibrated_states():
    rng, width = np.random.default_rng(0), 100
    states = np.array([[0] * width, [1] * width, *(1 - np.eye(6, width, dtype=int))])

    def read(state, shots):
        return noisy_counts(rng, state[None], shots, np.where(state, 0.02, 0.01))

    def lone_peak():
        counts = read(states[0], 4096) | read(states[1], 4096)
        return mitigate_counts(counts, [(text(state), read(state, 170)) for state in states])[0]

    assert np.mean([lone_peak() for _ in range(12)]) == pytest.approx(0.5, abs=0.03)


def test_thousands_of_wide_strings_keep_their_probability():
    rng = np.random.default_rng(0)
    peaks = rng.integers(2, size=(2000, 30))
    counts = noisy_counts(rng, peaks, 40_000, 0.01)
    calibration = [(text(peak), noisy_counts(rng, peak[None], 5000, 0.01)) for peak in peaks[:8]]
    found = mitigate_counts(counts, calibration).binary_probabilities()
    assert sum(found.get(text(peak), 0) for peak in peaks) > 0.8  # raw: 0.99**30 = 0.74
    assert min(found.get(text(peak), 0) for peak in peaks) > 0


def test_a_flat_output_is_not_made_noisier():
    rng, flat = np.random.default_rng(0), (np.arange(64)[:, None] >> np.arange(6)) & 1
    counts, ideal = noisy_counts(rng, flat, 2000, 0.1), dict.fromkeys(map(text, flat), 1)
    calibration = [(text(s), noisy_counts(rng, s[None], 2000, 0.1)) for s in flat[[0, -1]]]
    plain = mitigate_counts(counts, calibration, signed=True).binary_probabilities()
    found = mitigate_counts(counts, calibration).binary_probabilities()
    assert tvd(found, ideal) < 1.2 * tvd(counts, ideal) < tvd(plain, ideal)


def test_sgem_warns_when_its_states_leave_out_much():
    calibration = [("00", {"00": 950, "01": 50}), ("11", {"11": 950, "10": 50})]
    with pytest.warns(MitigationWarning, match=r"leave out about 4\d%"):
        mitigate_counts({"00": 260, "01": 240, "10": 240, "11": 260}, calibration, "sgem")


def test_scores_are_euclidean_distances():
    measured, mitigated, ideal = (
        {"00": 60, "01": 10, "11": 30},
        {0: 0.55, 3: 0.45},
        {"00": 1, "11": 1},
    )
    v, x, s = np.array([[0.6, 0.1, 0.3], [0.55, 0, 0.45], [0.5, 0, 0.5]])
    norm = np.linalg.norm
    assert delta_v(measured, ideal) == pytest.approx(norm(v - s))
    assert delta_x(mitigated, ideal) == pytest.approx(norm(x - s))
    assert delta_q(measured, mitigated, ideal) == pytest.approx(norm(v - s) - norm(x - s))
    assert delta_r(measured, mitigated) == pytest.approx(norm(v - x))
