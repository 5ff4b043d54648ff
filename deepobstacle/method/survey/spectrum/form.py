"""What every way to the eigenvalues provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple


class Constants(NamedTuple):
    """inner·‖e‖² ≤ a(e, e), and side·‖e‖²_Γ ≤ a(e, e). Each holds by itself."""

    inner: float
    side: float


class Form(ABC):
    estimated = True

    @abstractmethod
    def constants(self, shift: float) -> Constants | None:
        """With that much added to c̃. None unless the form is then positive."""

    @abstractmethod
    def second(self) -> float:
        """The least eigenvalue among functions without a mean, if c̃ and τ̃ are zero."""


class UnresolvedError(Exception):
    """The domain is too fine for an estimate. The message says where."""
