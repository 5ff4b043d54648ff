"""The formula language. Text is parsed into a graph of known operations, and never executed."""

from deepobstacle.problem.formula.function import Formula, VectorFormula
from deepobstacle.problem.formula.graph import (
    Expression,
    Table,
    apply,
    entries,
    nodes,
    number,
    rewritten,
)
from deepobstacle.problem.formula.intervals import Enclosure, enclose
from deepobstacle.problem.formula.scope import Scope
from deepobstacle.problem.formula.switching import Switch, Switches, is_smooth, switches

__all__ = [
    "Enclosure",
    "Expression",
    "Formula",
    "Scope",
    "Switch",
    "Switches",
    "Table",
    "VectorFormula",
    "apply",
    "enclose",
    "entries",
    "is_smooth",
    "nodes",
    "number",
    "rewritten",
    "switches",
]
