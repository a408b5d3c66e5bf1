"""The errors that this package raises on purpose."""


class PhotonTrackError(ValueError):
    """Bad input. The message names the file, row or parameter, and the remedy."""


class Cancelled(PhotonTrackError):
    """Raise this from a progress callback to stop the work that called it."""

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)
