"""Names, numbers and expressions as the PRISM language spells them."""

import math
import re
from collections.abc import Sequence

from solplan_planner.mission.model import Number


def identifier_for(kind: str, index: int, name: str) -> str:
    return "_".join([f"{kind}{index}", *re.findall("[A-Za-z0-9]+", name[:40])])


def literal(number: Number) -> str:
    text = repr(float(number)) if number else "0"
    return f"({text})" if number < 0 else text


def times(factor: Number, expression: str) -> str:
    if expression == "1":
        return literal(factor)
    return expression if factor == 1 else f"{literal(factor)}*{expression}"


def where(tests: Sequence[str], then: str, otherwise: str = "0") -> str:
    return f"({' & '.join(tests)} ? {then} : {otherwise})" if tests else then


def total_of(terms: Sequence[str]) -> str:
    return balanced(" + ", terms)


def balanced(operator: str, terms: Sequence[str]) -> str:
    """Model checkers walk expressions recursively, so a long one is kept shallow."""
    if len(terms) <= 16:
        return f"({operator.join(terms)})" if terms[1:] else terms[0]
    size = math.ceil(len(terms) / 16)
    return balanced(operator, [balanced(operator, terms[i : i + size]) for i in range(0, len(terms), size)])
