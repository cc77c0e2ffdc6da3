"""Mutants of a module's text: by mutmut's operators, and by leaving out a statement or a bound.

mutmut's own runner passes over decorated functions, which every kernel is, and over constants.
"""

import ast
import re
from collections import Counter
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import libcst as cst
from libcst import matchers
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

# Its others reword texts, or drop an argument or put None for a value, which Numba would refuse.
_KINDS = {
    *("number", "name", "keyword", "lambda", "if_expression"),
    *("operator", "operator.unary", "assignment.augmented"),
}
_OPERATORS = [(kind, operator) for kind, name, operator in mutation_operators if name in _KINDS]
_WORD = re.compile(r"\s*(?:[\w.]+|[-+*/%&|^<>=!]+|\S)")
_CONTEXT_WORDS = 4


class Mutant(NamedTuple):
    name: str
    """Its function, and the change among its neighbouring words. Edits elsewhere leave it be."""
    path: Path
    function: str
    """Qualified; "" outside any."""
    lines: range
    source: str


def mutants_of(path):
    source = path.read_text(encoding="utf-8")
    wrapper = MetadataWrapper(cst.parse_module(source))
    places, module, counts = wrapper.resolve(PositionProvider), wrapper.module, Counter()
    lines = source.splitlines(keepends=True)
    for function, piece in _pieces(module, "", ""):
        start, end = places[piece].start, places[piece].end
        head = "".join(lines[: start.line - 1]) + lines[start.line - 1][: start.column]
        tail = lines[end.line - 1][end.column :] + "".join(lines[end.line :])
        for changed in _changes(piece, is_in_function=bool(function)):
            text = module.code_for_node(changed)
            name = f"{'.'.join(filter(None, (*path.with_suffix('').parts[-2:], function)))}: "
            name += _difference(module.code_for_node(piece), text)
            counts[name] += 1
            name += f" #{counts[name]}" * (counts[name] > 1)
            yield Mutant(name, path, function, range(start.line, end.line + 1), head + text + tail)


def _pieces(node, function, owner):
    """Each simple statement, default, condition and loop's range, with its outermost function."""
    if isinstance(node, cst.BaseSmallStatement | cst.BaseExpression):
        yield function, node
    elif isinstance(node, cst.ClassDef):
        yield from _pieces(node.body, function, f"{node.name.value}.")
    elif isinstance(node, cst.FunctionDef):
        yield from _pieces(node.params, function, owner)
        yield from _pieces(node.body, function or owner + node.name.value, owner)
    elif not isinstance(node, cst.Annotation):
        for child in node.children:
            yield from _pieces(child, function, owner)


def _changes(piece, is_in_function):
    is_text = matchers.matches(piece, matchers.Expr(matchers.SimpleString()))
    if is_in_function and isinstance(piece, cst.BaseSmallStatement) and not is_text:
        yield cst.Pass()
    for node in _nodes(piece):
        for kind, operator in (*_OPERATORS, (cst.Call, _without_bound)):
            for changed in operator(node) if isinstance(node, kind) else ():
                yield piece.deep_replace(node, changed)


def _nodes(node):
    """But for the zeros that fill up the three numbers of a `note`: its sentence has no place."""
    yield node
    is_note = _calls(node, "note")
    for child in node.children:
        if not (is_note and matchers.matches(child, matchers.Arg(matchers.Float("0.0")))):
            yield from _nodes(child)


def _without_bound(call):
    if _calls(call, "min", "max", "abs"):
        for each in call.args:
            yield each.value.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()])


def _calls(node, *names):
    return isinstance(node, cst.Call) and getattr(node.func, "value", None) in names


def _difference(before, after):
    """Such as `if late_ns {< -> <=} 0`, however the source is laid out."""
    old, new = (_WORD.findall(ast.unparse(ast.parse(each))) for each in (before, after))
    head = _shared_start(old, new)
    old, new = old[len(head) :], new[len(head) :]
    tail = _shared_start(old[::-1], new[::-1])[::-1]
    old, new = ("".join(each[: len(each) - len(tail)]).strip() for each in (old, new))
    head, tail = "".join(head[-_CONTEXT_WORDS:]), "".join(tail[:_CONTEXT_WORDS])
    return f"{head} {{{old} -> {new}}}{tail}".strip()


def _shared_start(old, new):
    pairs = takewhile(lambda pair: pair[0] == pair[1], zip(old, new, strict=False))
    return [word for word, _ in pairs]
