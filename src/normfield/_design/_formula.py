"""Parse a formula into terms. formulaic does the algebra; nothing is ever evaluated."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from normfield._errors import InputError, suggestion

_TRANSFORMS = "bs(x, df=4), cr(x, df=3), bend(x), poly(x, 2), I(x**2), log(x), sqrt(x) and C(x)"
_COLUMN = r"(?:`(?P<quoted>[^`]+)`|(?P<plain>[^\W\d][\w.]*))"
_CALLS = (
    rf"(?P<kind>bs|cr|bend)\({_COLUMN}(?:, *(?:df *= *)?(?P<order>\d+))?\)",
    rf"(?P<kind>poly)\({_COLUMN}, *(?:degree *= *)?(?P<order>\d+)\)",
    rf"(?P<kind>I)\({_COLUMN} *(?:\*\*|\^) *(?P<order>\d+)\)",
    rf"(?P<kind>log|sqrt|C)\({_COLUMN}(?P<order>)\)",
)
_DEFAULT_ORDER = {"bs": 4, "cr": 3, "bend": 3}
_ORDERS = {
    "bs": range(3, 31),
    "cr": range(1, 31),
    "bend": range(1, 31),
    "poly": range(1, 11),
    "I": range(1, 11),
}


class Factor(NamedTuple):
    """A column and its transform (``""`` for none); ``order`` is the df, degree or power."""

    column: str
    kind: str = ""
    order: int = 0


Term = tuple[Factor, ...]


def columns_of(formula: str, available: Iterable[str] = ()) -> tuple[str, ...]:
    """The columns that a formula uses, checked against ``available`` if that is given."""
    terms = parse(formula, tuple(available))
    return tuple(dict.fromkeys(factor.column for term in terms for factor in term))


@lru_cache(maxsize=64)
def parse(formula: str, available: tuple[str, ...]) -> tuple[Term, ...]:
    """The formula's terms, less the intercept, which every model has."""
    from formulaic import Formula, SimpleFormula

    quoted = _quote(formula, available)
    if re.search(r"[\w`] *(\^|\*\*) *\d", re.sub(r"`[^`]*`|I\([^)]*\)", "x", quoted)):
        raise InputError(f"In the formula '{formula}', write a power as poly(x, 2) or I(x**2).")
    try:
        parsed = Formula(quoted)
    except Exception as error:  # formulaic lets the errors of Python's own parser through
        reason = str(error).splitlines()[0]
        raise InputError(
            f"Cannot read the formula '{formula}' ({reason}). Write it like \"age + sex\"."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"The formula '{formula}' must list covariates only, like \"age + sex\": the "
            "regions are its left side, and the model supplies the random effects."
        )
    if "1" not in map(str, parsed):
        raise InputError(f"The formula '{formula}' must keep the intercept: remove '- 1' or '0 +'.")
    return tuple(
        tuple(_factor(f.expr, f.eval_method.value, available) for f in term.factors)
        for term in parsed
        if str(term) != "1"
    )


def _quote(formula: str, available: tuple[str, ...]) -> str:
    """Put backticks round column names that hold operators or spaces."""
    awkward = [n for n in available if n.strip() and n in formula and not n.isidentifier()]
    names = [re.escape(n) for n in sorted(awkward, key=len, reverse=True) if not n.isdigit()]
    if not names:
        return formula
    pattern = rf"(`[^`]*`)|(?<!\w)({'|'.join(names)})(?!\w)"
    return re.sub(pattern, lambda match: match[1] or f"`{match[2]}`", formula)


def _factor(text: str, method: str, available: tuple[str, ...]) -> Factor:
    if method == "lookup":
        return Factor(_resolve(text, available))
    match = next(filter(None, (re.fullmatch(call, text) for call in _CALLS)), None)
    if match is None:
        raise InputError(f"A formula cannot hold '{text}'. It may use columns and {_TRANSFORMS}.")
    kind = match["kind"]
    order = int(match["order"] or _DEFAULT_ORDER.get(kind, 0))
    if kind in _ORDERS and order not in (allowed := _ORDERS[kind]):
        raise InputError(f"In '{text}', give a number from {allowed[0]} to {allowed[-1]}.")
    return Factor(_resolve(match["quoted"] or match["plain"], available), kind, order)


def _resolve(name: str, available: tuple[str, ...]) -> str:
    """The column that ``name`` means; letter case matters only where it must."""
    if not available or name in available:
        return name
    alike = [column for column in available if column.casefold() == name.casefold()]
    if len(alike) == 1:
        return alike[0]
    raise InputError(
        f"The formula uses '{name}', which is not a column. {suggestion(name, available)}"
    )
