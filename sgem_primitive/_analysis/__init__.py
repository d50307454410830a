"""From a dataset to results. Nothing here knows of circuits or jobs.

``analyse.py`` is the way in. ``pools.py`` gives each binding its calibration, from the calls
that ``changes.py`` finds to agree, and then:

- ``model/`` is the default's statistical model: the ideal mean of any Z string, with its error.
- ``shots/`` turns those means into a distribution, and ``paper.py`` is the paper's own method.
- ``screening.py``, ``diagnostics.py`` and ``error_estimate.py`` say what to believe.
"""
