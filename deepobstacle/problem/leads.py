"""Functions that lead to whatever a formula hides: each is zero at a seam, and has a slope."""

from deepobstacle.problem.formula import (
    Expression,
    Formula,
    apply,
    entries,
    nodes,
    number,
    switches,
)

_HIGH_POWER = 16  # from here on, a power is a spike where its base is ±1


def leads(function: object) -> list[Formula]:
    """The switches, the margins of joined tests and the flanks of steep functions; kinks last."""
    if not isinstance(function, Formula):
        return [lead for piece in getattr(function, "pieces", ()) for lead in leads(piece)]
    own = list(switches(function) or ())
    order = nodes(function.expression)
    found = [s.function.expression for s in own if s.kind != "kink"]
    found = _joined_margins(order) + found + [flank for node in order for flank in _flanks(node)]
    found += [s.function.expression for s in own if s.kind == "kink"]
    return [Formula(node) for node in dict.fromkeys(found) if node.axes and not node.length]


def _joined_margins(order: list[Expression]) -> list[Expression]:
    """For each whole test of several comparisons, a function that is positive where it holds."""
    margins: dict[Expression, Expression] = {}
    joined: dict[Expression, None] = {}
    for node in order:
        name, operands = node.operation, node.operands
        tests = [margins[operand] for operand in operands if operand in margins]
        if name in ("<", "<=", ">", ">="):
            margins[node] = apply("-", *(operands if ">" in name else operands[::-1]))
        elif name in ("==", "!="):
            apart = apply("abs", apply("-", *operands))
            margins[node] = apart if name == "!=" else apply("-", apart)
        elif name == "not" and tests:
            margins[node] = apply("-", *tests)
        elif name == "*" and len(tests) == 1:  # as in 5*(x > 0)*(y > 0)
            margins[node] = tests[0]
        elif name in ("and", "or", "*", "prod", "min", "max") and len(tests) == len(operands):
            margins[node] = apply("max" if name in ("or", "max") else "min", *tests)
            if name not in ("or", "max"):
                # An intersection is smaller than its parts, which need no search of their own.
                for operand in operands:
                    joined.pop(operand, None)
                joined[node] = None
    return [margins[node] for node in joined]


def _flanks(node: Expression) -> list[Expression]:
    """Where a smooth function that may be very steep begins to change."""
    if node.operation == "exp":
        values = [apply("+", node.operands[0], number(1))]
    elif node.operation == "tanh":
        values = [node.operands[0], apply("-", number(1), apply("abs", node.operands[0]))]
    elif node.operation == "^" and (power := node.operands[1].number or 0) >= _HIGH_POWER:
        values = [apply("-", apply("abs", node.operands[0]), number(1 - 1 / power))]
    else:
        return []
    return [entry for value in values for entry in entries(value)]
