"""From a function of one case to a compiled kernel, which fills the columns of a table.

A kernel that is in the cache runs without JAX, so only ``tracing`` and ``xla`` import it at once.
"""
