"""Reads OpenQASM 3: with Qiskit's importer where it can, and after pyqasm's unrolling otherwise."""

from __future__ import annotations

import copy
import io
import logging
import re
import threading
from collections.abc import Callable
from contextlib import redirect_stderr
from typing import Any

import openqasm3
import pyqasm
from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from openqasm3 import ast
from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit_qasm3_import import convert

from .limits import MAX_QASM3_GATES, TooLarge, limit_gates
from .own_gates import OWN_PREFIX
from .qasm3_rewrites import normalised
from .qasm3_size import expanded_size

_UNROLLING_SECONDS, _SECONDS_PER_GATE = 3.0, 0.005


class Unsupported(ValueError):
    """A program parses, but neither library can make a circuit of it."""


def load_qasm3(text: str) -> QuantumCircuit:
    """Return the circuit of a program with no comments.

    Raises:
        TooLarge: If it is past a limit.
        ValueError: If it cannot be read. The message has the line number where there is one.
    """
    limit_gates(text.count(";"), MAX_QASM3_GATES)
    program = _parse(text)
    seconds = _UNROLLING_SECONDS + _SECONDS_PER_GATE * expanded_size(program)
    program = normalised(program)
    try:
        circuit = convert(program)
    except Exception as direct:
        try:
            circuit = convert(_within(seconds, lambda: _unrolled(program)))
        except TooLarge:
            raise
        except Exception as error:
            raise Unsupported(_cause(error, direct).replace(OWN_PREFIX, "")) from error
    return _with_named_bits(circuit, program)


def _parse(text: str) -> ast.Program:
    """ANTLR's simpler strategy is fifteen times faster, and right whenever it succeeds."""
    complaints = io.StringIO()  # ANTLR prints its own
    with redirect_stderr(complaints):
        parser = qasm3Parser(CommonTokenStream(qasm3Lexer(InputStream(text))))
        parser._interp.predictionMode, parser._errHandler = PredictionMode.SLL, BailErrorStrategy()
        try:
            tree = parser.program()
        except RecursionError:
            raise
        except Exception:
            tree = None
    try:
        if tree is not None and not complaints.getvalue():
            return QASMNodeVisitor().visitProgram(tree)
        with redirect_stderr(complaints):
            return openqasm3.parse(text)
    except RecursionError:
        raise
    except Exception as error:
        raise ValueError(
            complaints.getvalue().partition("\n")[0] or _syntax_error(error)
        ) from error


def _syntax_error(error: BaseException) -> str:
    """The parser's errors are blank, and name their token in a nested cause."""
    for nested in getattr(error.__cause__, "args", ()):
        if token := getattr(nested, "offendingToken", None):
            return f"line {token.line}: unexpected {token.text!r}"
    return re.sub(r"^L(\d+):C\d+", r"line \1", str(error))


def _unrolled(program: ast.Program) -> ast.Program:
    logging.getLogger("pyqasm").disabled = True  # it prints each error as well as raising it
    module = pyqasm.loads(copy.deepcopy(program))
    module.unroll(unroll_barriers=False, max_loop_iters=MAX_QASM3_GATES)
    return _parse(pyqasm.dumps(module))


def _within(seconds: float, work: Callable[[], Any]) -> Any:
    """Loops whose length only running shows are stopped by the clock."""
    outcome: list[Any] = []

    def attempt() -> None:
        try:
            outcome.append(work())
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome:
        raise TooLarge(f"has a loop that is still unrolling at the limit of {seconds:.0f} s")
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


def _cause(unrolling: BaseException, direct: Exception) -> str:
    """pyqasm knows more of the language, but only the importer says on which line it stopped."""
    message = str(getattr(unrolling, "message", unrolling)) or type(unrolling).__name__
    trace, lines = (
        unrolling.__traceback__,
        re.findall(r"^(\d+),\d+", str(getattr(direct, "message", ""))),
    )
    while (
        trace is not None
    ):  # pyqasm keeps the place out of its errors, but passes it to its logger
        if span := trace.tb_frame.f_locals.get("span"):
            lines = (
                [span.start_line] if trace.tb_frame.f_code.co_name == "raise_qasm3_error" else lines
            )
        trace = trace.tb_next
    return "".join(f"line {line}: " for line in lines) + re.sub(r"^\d+,\d+: ", "", message)


def _with_named_bits(circuit: QuantumCircuit, program: ast.Program) -> QuantumCircuit:
    """A sampler returns registers only, so a lone ``bit`` becomes a register of its name."""
    names = [
        statement.identifier.name
        for statement in program.statements
        if isinstance(statement, ast.ClassicalDeclaration | ast.IODeclaration)
        and isinstance(statement.type, ast.BitType)
        and statement.type.size is None
    ]
    loose = [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]
    for name, bit in zip(names, loose, strict=False):
        circuit.add_register(ClassicalRegister(name=name, bits=[bit]))
    return circuit
