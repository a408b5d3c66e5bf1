"""The errors that this package raises on purpose, and the warnings that its results carry."""

from typing import Self


class PhotonTrackError(ValueError):
    """Bad input. The message names the file, row or parameter, and the remedy."""


class Cancelled(PhotonTrackError):
    """Raise this from a progress callback to stop the work that called it."""

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)


class Caution(str):
    """A warning on a result: a sentence with its remedy, and a `code` that stays the same.

    The wording may improve from one release to the next, so let programs test the code.

    Parameters
    ----------
    code : Such as "correlated-residuals".
    text : What is wrong, and what to do about it.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Caution, (self.code, str.__str__(self))
