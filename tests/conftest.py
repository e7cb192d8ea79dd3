import gc


def pytest_collection_finish():
    """The collector would else walk PyTorch's and Numba's million objects again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
