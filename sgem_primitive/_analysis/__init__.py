"""From counts to mitigated values. Nothing here knows of circuits or jobs.

- ``paper/`` is the method of Döbler et al., exactly as they give it.
- ``model/`` is the default's statistical model: the ideal mean of any Z string, with its error.
- ``shots/`` turns those means into a distribution.
- ``verdict/`` says whether to believe a calibration and a result.

``mitigation.py`` is the way in, and ``calibration.py`` holds the counts that all of them read.
"""
