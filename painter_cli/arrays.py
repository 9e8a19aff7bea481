"""Names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Texts = NDArray[np.str_]
Columns = dict[str, NDArray[Any]]
"""A table: a column of numbers or of text under each name."""
