"""Turns a program's text into its syntax tree."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import redirect_stderr
from typing import Any

import openqasm3
from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from openqasm3 import ast
from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser

_KEYWORDS = {
    "CalibrationDefinition": "defcal",
    "CalibrationGrammarDeclaration": "defcalgrammar",
    "CalibrationStatement": "cal",
    "DurationOf": "durationof",
    "StretchType": "stretch",
}


def parse(text: str) -> ast.Program:
    """Return a program's syntax tree, or raise a ``ValueError`` with the line.

    ANTLR's simpler strategy goes first. It is fifteen times faster, and right whenever it succeeds.
    """
    complaints = io.StringIO()  # ANTLR prints its own
    with redirect_stderr(complaints):
        parser = qasm3Parser(CommonTokenStream(qasm3Lexer(InputStream(text))))
        parser._interp.predictionMode = PredictionMode.SLL
        parser._errHandler = BailErrorStrategy()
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
    """Return a message for one of the parser's errors, which are blank but for their cause."""
    for nested in getattr(error.__cause__, "args", ()):
        if token := getattr(nested, "offendingToken", None):
            return f"line {token.line}: unexpected {token.text!r}"
    return re.sub(r"^L(\d+):C\d+", r"line \1", str(error))


def nodes_in(tree: Any, stop: Any = ()) -> Iterator[Any]:
    """Yield a tree's nodes, but none below one of the types ``stop``."""
    if isinstance(tree, list | tuple):
        for branch in tree:
            yield from nodes_in(branch, stop)
    elif isinstance(tree, ast.QASMNode):
        yield tree
        if not isinstance(tree, stop):
            yield from nodes_in(list(vars(tree).values()), stop)


def name_of(node: Any) -> str:
    """Name a construct in words.

    >>> name_of(ast.CalibrationDefinition), name_of(ast.DurationOf)
    ('defcal', 'durationof')
    """
    kind = (node if isinstance(node, type) else type(node)).__name__
    return _KEYWORDS.get(kind) or re.sub(r"(?<!^)(?=[A-Z])", " ", kind).lower()
