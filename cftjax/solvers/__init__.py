"""Root finders for one case. They batch under ``vmap`` and differentiate implicitly."""

from cftjax.solvers.bracketing import bracketed_root
from cftjax.solvers.newton_raphson import newton
from cftjax.solvers.status import Check, Solution, Status

__all__ = ["Check", "Solution", "Status", "bracketed_root", "newton"]
