"""Type aliases."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: Called with the share of the work that is done, 0 to 1, and what is being done.
#: It may raise `Cancelled`, and may be called from any thread.
Progress = Callable[[float, str], None]
