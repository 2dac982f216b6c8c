"""Names for arrays by what they hold. Shapes are given in docstrings and comments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]  # counts, periods, offsets and positions in other arrays
Mask = NDArray[np.bool_]
Objects = NDArray[np.object_]  # text, or other Python values
AnyArray = NDArray[Any]  # only for code that serves every kind
