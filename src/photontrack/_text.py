"""Numbers and small tables as text."""

import math
from collections.abc import Iterable, Sequence


def measured(value: float, error: float, digits: int = 3) -> tuple[str, str]:
    """A value and its error, to so many digits of the error.

    >>> measured(0.288563, 0.014512)
    ('0.2886', '0.0145')
    """
    if not 0 < error < math.inf:
        return f"{value:.5g}", f"{error:.3g}"
    decimals = digits - 1 - math.floor(math.log10(error))
    if not -3 <= decimals <= 9:
        return f"{value:.5g}", f"{error:.3g}"
    return f"{value:z.{max(decimals, 0)}f}", f"{error:.{max(decimals, 0)}f}"


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], warnings: Iterable[str] = ()
) -> str:
    """A title, aligned columns and warnings, as the results print themselves."""
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join([title, *lines, *(f"Warning: {text}" for text in warnings)])
