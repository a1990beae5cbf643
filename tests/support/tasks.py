"""Block tasks that a Dask worker can import."""

import os
import time

import numpy as np


def row_numbers(block):
    rows, columns = block.core
    return {"rows": np.mgrid[rows, columns][0]}


def slow_row_numbers(block):
    time.sleep(0.05)
    return {**row_numbers(block), "pid": np.array(os.getpid())}
