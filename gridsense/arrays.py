"""Names for the array types used in annotations."""

from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the element type in most operations, so these names document rather than enforce.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]
Sparse = Any
