PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PROVIDER_TESTS ?= tests/transport/test_providers.py tests/transport/test_vendors.py tests/calls/test_differential.py \
	tests/cli/test_qasm3_exports.py

.PHONY: demo test test-lowest test-providers test-install docs bench-quick bench

demo: $(VENV)/has-plot
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n auto --dist worksteal

# The tests at the oldest dependencies that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/pip install --quiet uv
	$(VENV)-lowest/bin/uv pip install --quiet --python $(VENV)-lowest --compile-bytecode \
		--resolution lowest-direct --editable ".[test]"
	$(VENV)-lowest/bin/pytest -n auto --dist worksteal

# Other providers' own packages, which hold Qiskit back and so get an environment of their own.
test-providers:
	$(MAKE) VENV=$(VENV)-providers $(VENV)-providers/has-providers
	$(VENV)-providers/bin/pytest -k "aqt or braket or seeded_backend" \
		$(PROVIDER_TESTS)

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict --config-file docs/mkdocs.yml

# The command with no extras, and the tutorial, from a wheel and from this repository's last commit.
test-install:
	PYTHON=$(PYTHON) sh tests/check_install.sh

bench-quick: $(VENV)/has-bench
	$(BIN)/python -m benchmarks quick

bench: $(VENV)/has-tasks
	$(BIN)/python -m benchmarks run

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
