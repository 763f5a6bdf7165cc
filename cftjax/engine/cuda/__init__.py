"""The CUDA back end: the vector back end's function of one case, with a GPU thread for each."""
