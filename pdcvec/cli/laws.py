"""Reads laws such as "beta(2,5)*10, norm(scale=1/3)". The text is parsed, and never evaluated."""

import ast
import difflib
import inspect
import math
from typing import Any

from scipy import stats

from pdcvec.cli.parser import UsageError
from pdcvec.laws.zero_inflated import ZeroInflated

MAX_LAWS = 10**6
_FAMILIES = {
    name: family
    for name, family in vars(stats).items()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete)
}
_FORM = 'write laws as "beta(2,5)*10" or "norm(0,1), expon(scale=2)"'


def parse_laws(text: str) -> list[Any]:
    """One frozen scipy law for each coordinate."""
    try:
        return _laws(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, ArithmeticError):
        raise UsageError(f"cannot read {text!r:.80}: {_FORM}") from None


def _laws(node: ast.expr) -> list[Any]:
    match node:
        case ast.Tuple(items) | ast.List(items):
            laws: list[Any] = []
            for item in items:
                laws += _laws(item)
                _check_count(len(laws))
            return laws
        case ast.BinOp(repeated, ast.Mult(), ast.Constant(int(times))):
            laws = _laws(repeated)
            _check_count(len(laws) * times)
            return laws * times
        case ast.Call(ast.Name("ZeroInflated"), [inner, p], []):
            return _inflated(inner, p)
        case ast.Call(ast.Name("ZeroInflated"), [inner], [ast.keyword("p", p)]):
            return _inflated(inner, p)
        case ast.Call(ast.Name("ZeroInflated")):
            raise UsageError('write a law with a point mass as "ZeroInflated(expon(scale=2), 0.9)"')
        case ast.Call(ast.Name(name), arguments, keywords):
            named = {str(keyword.arg): _number(keyword.value) for keyword in keywords}
            return [_law(name, [_number(argument) for argument in arguments], named)]
        case ast.Name(name):
            return [_law(name, [], {})]
    raise UsageError(f"{ast.unparse(node)!r:.80} is not a law: {_FORM}")


def _inflated(inner: ast.expr, p: ast.expr) -> list[Any]:
    if not 0 <= (chance := _number(p)) <= 1:
        raise UsageError(f"p of ZeroInflated must be from 0 to 1, got {chance:g}")
    laws = _laws(inner)
    distinct = {id(law): law for law in laws}
    inflated = {key: ZeroInflated(law, chance) for key, law in distinct.items()}
    return [inflated[id(law)] for law in laws]


def _check_count(count: int) -> None:
    if count > MAX_LAWS:
        raise UsageError(f"{count:,} laws are above the supported limit of {MAX_LAWS:,}")


def _number(node: ast.expr) -> float:
    match node:
        case ast.Constant(int(value) | float(value)) if not isinstance(value, bool):
            return value
        case ast.Name("inf" | "Inf"):
            return math.inf
        case ast.UnaryOp(ast.USub(), operand):
            return -_number(operand)
        case ast.BinOp(numerator, ast.Div(), denominator):
            return _number(numerator) / _number(denominator)
    raise UsageError(f"{ast.unparse(node)!r:.80} is not a number such as 2, -0.5 or 1/3")


def _law(name: str, given: list[float], named: dict[str, float]) -> Any:
    if name not in _FAMILIES:
        similar = difflib.get_close_matches(name.lower(), _FAMILIES, n=1)
        hint = f": did you mean {similar[0]}?" if similar else ""
        raise UsageError(f"scipy.stats has no law named {name!r}{hint}")
    family = _FAMILIES[name]
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    placing = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    form = f"{name}({', '.join([*shapes, *(f'{key}=...' for key in placing)])})"
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(key, kind) for key in shapes]
    parameters += [inspect.Parameter(key, kind, default=None) for key in placing]
    try:
        inspect.Signature(parameters).bind(*given, **named)
    except TypeError as error:
        raise UsageError(f"{error} for {form}") from None
    # R and MATLAB read gamma(2, 3), expon(2) and uniform(2, 3) otherwise than scipy does.
    shifted = len(given) > len(shapes) and given[len(shapes)] != 0
    if shifted and (shapes or math.isfinite(family.a)):
        raise UsageError(
            f"scipy would take {given[len(shapes)]} as a shift of {name}, not as a rate, scale or "
            f"end point: say which you mean, as in {form}"
        )
    return family(*given, **named)
