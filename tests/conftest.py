import os

import pytest

# Test processes share the cores, and none of them has a screen.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def cloud():
    from .cloud import Cloud  # after the variables above are set

    return Cloud()


@pytest.fixture
def calibrating_anyway(monkeypatch):
    """A noiseless simulator shows best whether the default's twirl and folds are exact."""
    monkeypatch.setattr("sgem_primitive._settings.Settings.forces_calibration", True)
