"""Names for the arrays that kernels take, beside `hostcap.study.Floats`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# An array of records. Kernels read their fields as attributes, which NumPy's types do not know.
Records = Any
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
