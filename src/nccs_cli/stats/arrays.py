"""Names for the kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Mask = NDArray[np.bool_]
# One row of packed bits per molecule.
Bits = NDArray[np.uint8]
Hashes = NDArray[np.uint64]
# One row per table row and one column per feature. NaN is a missing value.
Matrix = NDArray[np.float32]
