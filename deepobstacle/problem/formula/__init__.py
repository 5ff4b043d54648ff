"""The formula language. Text is parsed into a tree of known operations, and never executed."""

from deepobstacle.problem.formula.scope import Formula, Scope

__all__ = ["Formula", "Scope"]
