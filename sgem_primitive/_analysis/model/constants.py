"""The model's numbers that were tuned on the development set. docs/method.md lists them.

The shapes of priors and the thresholds of significance stand beside the code that uses them.
"""

# How far the truth lies from what is expected, as standard deviations.
DECAY_SPREAD = 0.3
"""Of a string's decay around what its bits predict, as a share of that."""
PATH_SPREAD = 0.1
"""Of the decays of a string's Pauli paths around their mean, as a share of it."""
STRENGTH_SPREAD = 0.2
"""Of the logarithm of the circuit's decay over the mirror's."""
COHERENT_SPREAD = 0.35
"""Of the decay of a check with coherent errors around the circuit's, as a share of it."""
SPARED_DOUBT = 0.5
"""Of the part of the strength that a long string is spared, as a share of that."""

# The biases that the calibration measures.
GAP_SHARE = 0.28
"""What is left of a gap between the two readings after they are joined."""
BEND_SHARE = 0.5
"""What the control's |ln κ| costs an estimate, as a share of the size of its paths."""

# The biases that no calibration shows.
UNSEEN_SHARE = 0.15
"""As a share of the signal that the gates take."""
WEAK_CHECK_FACTOR = 2.0
"""Multiplies that share if the check is missing or poorly twirled, or the circuit is dynamic."""
SHALLOW_LOSS = 0.02
"""Up to this share of a mean, the unseen bias is that of a weak check even with a sound one."""
LEAST_PATHS = 0.3
"""The least size of the paths of a short string, however small their sum."""
DYNAMIC_LOSS = 0.05
"""The share of a mean that a dynamic circuit may lose while it waits for a measurement."""
FALL_OFF = 3.0
"""Each further coupler between a string and a lost bit divides that bit's effect by this."""

# Where a string's decay is no exponential.
CONTRADICTION = 0.45
"""The mirror and the check contradict each other if their decays differ by this share."""
NOTABLE_CHANGE = 0.2
"""A bend or a contradiction casts doubt if it may change the estimate by this much."""

LEAST_DECAY = 0.01
"""No mirror resolves less, so the typical decay of a bit is taken to be at least this."""

MOST_EXCESS = 1.85
"""Up to so many times the circuit's decay, the mirror's may exceed it with no drift."""
FILLING_POWER = 8
"""A string is spared that excess by the share of its patches that it fills, to this power."""
