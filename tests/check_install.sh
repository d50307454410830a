#!/bin/sh
# Installs from a wheel and from a git URL, and uses each outside the checkout.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

git clone --quiet "$checkout" source
"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir . ./source
echo 'OPENQASM 3; include "stdgates.inc"; qubit[2] q; h q[0]; cx q[0], q[1];
bit[2] c; c = measure q;' >bell.qasm

# Kept apart, so that the command is tried without it.
venv/bin/pip install --quiet --target plot matplotlib

for origin in ./*.whl "git+file://$checkout"; do
    venv/bin/pip install --quiet "$origin"
    venv/bin/sgem run bell.qasm --backend fake_jakarta --save bell.sgem | grep "verdict  *good"
    venv/bin/python -c '
import importlib.resources, importlib.util, sgem_primitive
assert not importlib.util.find_spec("mthree")
assert (importlib.resources.files("sgem_primitive") / "py.typed").is_file()
assert sgem_primitive.load_result("bell.sgem")[0].remitigate(method="sgem").report().k == 4'
    venv/bin/sgem validate --backend fake_manila --shots 1024
    sed -n '/^```python/,/^```$/{/^```/!p}' source/docs/tutorial.md >tutorial.py
    PYTHONPATH=plot MPLBACKEND=Agg venv/bin/python tutorial.py
    venv/bin/pip uninstall --quiet --yes sgem-primitive
    echo "Works from $origin"
done
