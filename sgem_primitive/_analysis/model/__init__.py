"""One statistical model, which gives the ideal mean of any Z string with its error.

A Z string is a product of Z on some bits. docs/method.md works through an example. In order:

1. ``samples.py`` measures each string in each kind of circuit.
2. ``decay.py`` works out from the mirror how much one pass through the gates shrinks it.
3. ``readings.py`` undoes that in the circuit and in the check, and joins the two by least squares.
4. ``strength.py`` lets the check scale all decays together; ``pooling.py`` does so for a sweep.
5. ``estimates.py`` draws a noisy result towards 0, and lists its errors.
6. ``contradiction.py`` and ``lost.py`` find the strings on which the model fails.

``estimator.py`` puts these steps together. ``expectation.py`` adds strings up.
"""
