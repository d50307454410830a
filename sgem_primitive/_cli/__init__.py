"""The ``sgem`` command."""
