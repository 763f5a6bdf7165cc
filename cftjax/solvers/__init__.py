"""Root finders for one case. They batch under ``vmap`` and differentiate implicitly."""

from cftjax.solvers.roots import bracketed_root, newton
from cftjax.solvers.status import Check, Solution, Status

__all__ = ["Check", "Solution", "Status", "bracketed_root", "newton"]
