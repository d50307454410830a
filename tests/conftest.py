import os
import re
import zlib

import pytest

# Test processes share the cores, and none of them has a screen.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"
os.environ["QISKIT_TRANSPILER_SEED"] = "1"

# Any other number than 0 gives each simulator other shots, to show which tests pass by luck.
SEED = int(os.environ.get("SGEM_TEST_SEED", "0"))


@pytest.fixture(autouse=True, scope="session")
def other_shots():
    if not SEED:
        yield
        return
    import numpy as np
    from qiskit_aer.backends.aerbackend import AerBackend

    from .testbed.simulator import DeviceSampler
    from .testbed.simulator.ion_trap import IonTrap

    run = AerBackend.run

    def shifted_run(backend, *arguments, **options):
        seed = options.get("seed_simulator")
        seed = backend.options.get("seed_simulator") if seed is None else seed
        if seed is not None:  # Aer's nearby seeds share most of their shots
            options["seed_simulator"] = (seed + SEED * 123_456_789) % 2**31
        return run(backend, *arguments, **options)

    def with_shifted_stream(init):
        def shifted_init(simulator, *arguments, **options):
            init(simulator, *arguments, **options)
            simulator._rng = np.random.default_rng([SEED, simulator._rng.integers(2**63)])

        return shifted_init

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AerBackend, "run", shifted_run)
        for kind in (DeviceSampler, IonTrap):
            patch.setattr(kind, "__init__", with_shifted_stream(kind.__init__))
        yield


@pytest.fixture(autouse=True)
def repeatable(request, monkeypatch):
    """Whatever a test leaves unseeded draws from the test's own stream, so none fails by chance."""
    import numpy as np  # after the variables above are set
    from qiskit_aer.backends.aerbackend import AerBackend

    default_rng, run = np.random.default_rng, AerBackend.run
    name = re.sub(r"^tests/\w+/", "tests/", request.node.nodeid)  # the same in any folder
    stream = default_rng(zlib.crc32(name.encode()) + SEED)

    def seeded_rng(seed=None):
        return default_rng(stream.integers(2**63) if seed is None else seed)

    def seeded_run(backend, *arguments, **options):
        given = options.get("seed_simulator"), backend.options.get("seed_simulator")
        if given == (None, None):
            options["seed_simulator"] = int(stream.integers(2**31))
        return run(backend, *arguments, **options)

    monkeypatch.setattr(np.random, "default_rng", seeded_rng)
    monkeypatch.setattr(AerBackend, "run", seeded_run)


@pytest.fixture
def cloud():
    from .testbed.cloud import Cloud

    return Cloud()


@pytest.fixture
def no_pauses(monkeypatch):
    """Failed requests are tried again at once."""
    monkeypatch.setattr("sgem_primitive._transport.ledger._PAUSES_SECONDS", (0, 0))
    monkeypatch.setattr("sgem_primitive._transport.ledger._RATE_LIMIT_PAUSES_SECONDS", (0,) * 7)


@pytest.fixture
def calibrating_anyway(monkeypatch):
    """A noiseless simulator shows best whether the default's twirl and folds are exact."""
    monkeypatch.setattr("sgem_primitive._settings.Settings.forces_calibration", True)


@pytest.fixture
def read(tmp_path):
    """Reads the text of an OpenQASM 3 program, whose first two lines may be left out."""
    from sgem_primitive._cli.files import read_circuit

    from .qasm import HEAD

    def read(text):
        path = tmp_path / "program.qasm"
        path.write_text(text if text.startswith("OPENQASM") else HEAD + text, encoding="utf-8")
        return read_circuit(path)

    return read
