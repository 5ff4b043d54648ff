"""Takes formulas apart into sums over the axes, and functions of a few such sums.

In high d, data is nearly always written in that way, and the solution depends on the same sums.
"""

from deepobstacle.problem.formula import Expression, apply, nodes, number, rewritten
from deepobstacle.problem.formula.graph import axis, is_reduction


def without_norms(expression: Expression) -> Expression:
    def rule(node: Expression) -> Expression | None:
        if node.operation == "norm":
            return apply("sqrt", apply("sum", apply("^", node.operands[0], number(2))))
        if node.operation == "^" and node.operands[0].operation == "sqrt":
            power = node.operands[1].number
            if power is not None and power % 2 == 0:
                return apply("^", node.operands[0].operands[0], number(power / 2))
        return node.operands[0] if node.operation == "^" and node.operands[1].number == 1 else None

    return rewritten(rewritten(expression, rule), rule)


def separable(expression: Expression, time: int | None = None) -> set[Expression]:
    """The numbers in it that are sums of functions of one axis each, and of the column `time`:
    their Hessian in space is diagonal."""
    by_entry: set[Expression] = set()  # vectors whose entries each depend on their own axis alone
    found: set[Expression] = set()
    for node in nodes(expression):
        name, varying = node.operation, [o for o in node.operands if _varies(o, time)]
        if node.length is not None:
            if (name != "vector" or not varying) and all(
                operand in by_entry for operand in varying
            ):
                by_entry.add(node)
        elif len(node.axes - {time}) <= 1:
            found.add(node)
        elif is_reduction(name, node.operands):
            if name in ("sum", "mean") and node.operands[0] in by_entry:
                found.add(node)
        elif all(operand in found for operand in varying):
            scaled = len(varying) == 1 and (
                name == "*" or (name == "/" and varying[0] is node.operands[0])
            )
            if name in ("+", "-", "neg") or scaled:
                found.add(node)
    return found


def _varies(node: Expression, time: int | None) -> bool:
    return node.constant is None and node.axes != {time}


def largest_sums(expression: Expression, time: int | None = None) -> list[Expression]:
    """The separable numbers in it that are no mere term of a larger one."""
    sums = separable(expression, time)
    reached = nodes(expression, lambda node: node not in sums)
    return [node for node in reached if node in sums and node.axes]


def as_function_of(expression: Expression, sums: list[Expression]) -> Expression | None:
    """With axis k in place of sum k. None if the point also enters in some other way."""
    done = {node: axis(k) for k, node in enumerate(sums)}
    for node in nodes(expression, lambda node: node not in sums):
        if node.operation == "X":
            return None
        if node not in done:
            operands = [done[operand] for operand in node.operands]
            done[node] = apply(node.operation, *operands, table=node.table) if operands else node
    return done[expression]
