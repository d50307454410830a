"""``python -m sgem_primitive`` is the ``sgem`` command."""

from ._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
