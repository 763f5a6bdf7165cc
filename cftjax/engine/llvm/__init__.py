"""The vector back end: one case's jaxpr as one LLVM function, whose every value is a few cases."""
