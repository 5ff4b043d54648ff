"""What to say about a name that means nothing. Similar letters alone never make a hint: sinc
is not sin, and R is not r.
"""

import re
from collections.abc import Collection
from difflib import get_close_matches

_MEANT = {
    "sin": "sine sinus",
    "cos": "cosine cosinus",
    "tan": "tangent tg",
    "cot": "cotangent cotan ctg",
    "csc": "cosec",
    "atan": "arctg arctangent",
    "exp": "exponential",
    "sqrt": "squareroot square_root sqroot",
    "cbrt": "cuberoot",
    "mean": "average avg",
    "prod": "product",
    "mod": "modulo",
}
_WORDS = {word: name for name, words in _MEANT.items() for word in words.split()}
_ORDER_FIRST = "Write besselj(order, x), with the order first"
_ADVICE = {
    "sinc": "Tools differ on it: write where(x == 0, 1, sin(x)/x), or the same with pi*x",
    "sqr": "Tools differ on it: write x^2 or sqrt(x)",
    "lg": "Tools differ on it: write log10(x) or log2(x)",
    "remainder": "Tools differ on it: mod(a, b) has the sign of b, and fmod(a, b) that of a",
    "acot": "Tools differ on it: write atan(1/x) or pi/2 - atan(x)",
    "int": "Write trunc(x) to round towards zero, or floor(x) to round down",
    "near": "Write abs(a - b) < tolerance",
    "piecewise": "Write where(test, yes, no), one inside another",
    "LOG": "Write log10(x) for base 10, or ln(x) for base e",
    "ATAN2": "Write atan2(y, x), with y first",
    **{f"BESSEL{k}": _ORDER_FIRST.replace("j", k.lower()) for k in "JYIK"},
    **{f"{f}d": f"Angles are in radians: write {f}(x*pi/180)" for f in ("sin", "cos", "tan")},
}
# For a call with a second argument that the function does not take.
SECOND_ARGUMENT = {
    "log": "tools differ on which is the base: write log(x)/log(base)",
    "atan": "write atan2(y, x) for the angle of a point",
    "step": "tools differ on what they mean: write x >= edge, or heaviside(x - edge)",
    "norm": "write sum(abs(v)^p)^(1/p) or max(abs(v)) for other norms",
    "round": "write round(100*x)/100 for two decimals",
}
_LONG = 6  # from this length on, a name with one wrong letter is still no other function's
_SOLUTION = (
    "a formula cannot use the solution u: nonlinear terms are not supported, and the data may "
    "depend only on the point"
)


def unknown_function(written: str, functions: Collection[str], tables: Collection[str]) -> str:
    if _is_solution(written):
        return _SOLUTION
    name = re.split("[.:]", written)[-1]
    start, word = f"unknown function '{written[:80]}'. ", name.lower()
    if advice := _ADVICE.get(name, _ADVICE.get(word)):
        return start + advice
    swaps = (word[:i] + word[i + 1] + word[i] + word[i + 2 :] for i in range(len(word[:20]) - 1))
    meant = [_WORDS[word]] if word in _WORDS else _close(name, tables)
    meant += [swap for swap in swaps if swap in functions and len(swap) > 2]
    same_size = [f for f in functions if len(f) >= _LONG and 0 <= len(f) - len(word) <= 1]
    meant += _close(word, [f for f in same_size if not f.startswith("bessel")], cutoff=0.85)
    if meant:
        return f"{start}Did you mean '{meant[0]}'?"
    return f"{start}The functions are: {', '.join([*list(tables)[:20], *sorted(functions)])}"


def unknown_name(name: str, defined: Collection[str], is_function: bool) -> str:
    if _is_solution(name):
        return _SOLUTION
    start = f"unknown name '{name[:80]}'. "
    if is_function:
        return f"{start}Call the function as {name}(...), or give the name a value in define"
    if meant := _close(name, defined):
        return f"{start}Did you mean '{meant[0]}'?"
    if name in ("theta", "θ"):
        return f"{start}The polar angle is atan2(y, x)"
    return f"{start}Give it a value in define. The point is X, with entries x1, x2, ... and norm r"


def _is_solution(name: str) -> bool:
    return re.fullmatch(r"u|U|uh|u_?[xyzt]{1,2}", name) is not None


def _close(name: str, known: Collection[str], cutoff: float = 0.7) -> list[str]:
    by_lower = {option.lower(): option for option in known}
    return [by_lower[hit] for hit in get_close_matches(name.lower()[:100], by_lower, 1, cutoff)]
