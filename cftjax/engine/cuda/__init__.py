"""The CUDA back end: the LLVM function of one case, run by one GPU thread for each case."""
