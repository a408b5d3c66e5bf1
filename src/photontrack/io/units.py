"""Units as people write them, turned into µm and s."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from photontrack.errors import PhotonTrackError

Kind = Literal["length", "time"]

#: The choices that a form offers. Any other length or time is understood too.
LENGTH_UNITS = ("µm", "nm", "mm", "m", "px")
TIME_UNITS = ("s", "ms", "µs", "ns", "ps", "frame")

_BASE = {"length": "µm", "time": "s"}
_COUNTED = {"length": {"px", "pix", "pixel", "pixels"}, "time": {"frame", "frames"}}
# The usual spellings, in any letter case. pint, which is slow to load, knows the others.
_USUAL = {
    "length": {
        1e-3: "nm nanometer nanometers nanometre nanometres",
        1.0: "um μm âμm micron microns micrometer micrometers micrometre micrometres",
        1e3: "mm",
        1e6: "m",
    },
    "time": {
        1e-12: "ps",
        1e-9: "ns nsec",
        1e-6: "us μs âμs usec μsec",
        1e-3: "ms msec",
        1.0: "s sec secs second seconds",
        60.0: "min",
    },
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WRITTEN = re.compile(rf"(?P<top>[+-]?{_NUMBER})(?:\s*/\s*(?P<bottom>{_NUMBER}))?\s*(?P<unit>\D*)")
_QUANTITY = re.compile(rf"({_NUMBER})?\s*([^\W\d_]*)")


@dataclass(frozen=True)
class Unit:
    """A unit's `size` in µm or s. It is None for pixels and frames, which need a calibration."""

    size: float | None

    def same_as(self, other: "Unit") -> bool:
        """Whether the two agree, up to rounding."""
        if self.size is None or other.size is None:
            return self.size is other.size
        return math.isclose(self.size, other.size, rel_tol=1e-9)


def folded(text: str) -> str:
    """Text without the differences of letter case, Unicode form and outer space."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def parse_unit(text: str, kind: Kind, *, usual_only: bool = False) -> Unit | None:
    """The unit written as ``nm``, ``Pixels`` or ``25 ns``; None if it is no unit of this kind."""
    match = _QUANTITY.fullmatch(folded(text))
    if not match or not match[2]:
        return None
    multiple, word = float(match[1] or 1), match[2]
    if word in _COUNTED[kind]:
        return Unit(None) if multiple == 1 else None
    size = next((size for size, words in _USUAL[kind].items() if word in words.split()), None)
    of_other_kind = any(
        word in words.split() for each in _USUAL.values() for words in each.values()
    )
    if size is None and not usual_only and not of_other_kind:
        size = _size_from_pint("angstrom" if word == "å" else word, kind)
    return Unit(multiple * size) if size and 0 < multiple < math.inf else None


def to_micrometres(value: float | str, *, name: str = "A length") -> float:
    """A number of µm, or text with a unit, in µm. An error speaks of it as `name`.

    >>> to_micrometres("520nm"), to_micrometres("0.52")
    (0.52, 0.52)
    """
    return _quantity(value, "length", name)


def to_seconds(value: float | str, *, name: str = "A time") -> float:
    """A number of s, or text with a unit, in s. An error speaks of it as `name`.

    >>> to_seconds("7.48 ms"), to_seconds("1/25"), to_seconds("1/4 ms")
    (0.00748, 0.04, 0.00025)
    """
    return _quantity(value, "time", name)


def _quantity(value: float | str, kind: Kind, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        match = _WRITTEN.fullmatch(str(value).strip())
        number = math.nan
        if match and (bottom := float(match["bottom"] or 1)):
            unit = parse_unit(match["unit"], kind) if match["unit"] else Unit(1.0)
            if unit and unit.size:
                # Fifteen digits undo the product's rounding: 520 nm is 0.52 µm, to the last bit.
                number = float(f"{float(match['top']) * unit.size:.15g}") / bottom
    if not math.isfinite(number):
        example = "160nm" if kind == "length" else "10ms"
        raise PhotonTrackError(
            f"{name} must be a number of {_BASE[kind]}, or a {kind} with its unit such as "
            f"{example}, not {value!r}."
        )
    return number


def _size_from_pint(word: str, kind: Kind) -> float | None:
    import pint

    try:
        return float(_registry().Quantity(1.0, word).to(_BASE[kind]).magnitude)
    except (pint.PintError, ValueError):
        return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
