"""A TIFF file as a movie that is read a few frames at a time."""

import math
import threading
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import tifffile

from photontrack._types import Array
from photontrack.errors import Caution, PhotonTrackError
from photontrack.io import limits
from photontrack.io.calibration import Options, PixelSize
from photontrack.io.files import FilePath, reading
from photontrack.io.movie import checked_shape, counts_photons
from photontrack.io.selection import Where, where_option
from photontrack.io.table import ImportOptionsError
from photontrack.io.tiff_facts import check_structure, stated_facts

# ImageJ composes no more channels than these. tifffile calls any unnamed axis channels.
_MOST_CHANNELS = 7
_MOST_PIXELS = 1 << 27
_PARTS = ("series", "channel", "plane")


class Movie:
    """The frames (t, y, x) of a TIFF file, which is indexed like an array. See `open_movie`.

    Attributes
    ----------
    shape, dtype : As of an array.
    pixel_size, frame_time, exposure : In µm and s, as given or as the file states them, or None.
    stated : The file's own calibration.
    aspect : A pixel's height over its width, which is `pixel_size`.
    choices : The series, channels and planes that `where` may name, each from 0.
    notes : What was assumed. A doubt is a `Caution`.
    """

    ndim = 3

    def __init__(self, path: Path, options: Options, *, ask: bool = True) -> None:
        self._path, self._options, self._ask = path, options, ask
        self._file, self._lock = tifffile.TiffFile(path), threading.Lock()
        self.choices: dict[str, list[str]] = {}
        self.notes: list[str] = []
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        file, options = self._file, self._options
        check_structure(file)
        stacks = [index for index, series in enumerate(file.series) if _planes(series) > 1]
        number = stacks[self._choose("series", len(stacks))] if stacks else 0
        self._series = series = file.series[number]
        self.dtype = series.dtype
        sizes = list(zip(series.axes, series.shape, strict=True))
        # Frames that were appended one by one are each a series of their own.
        self._paged = not stacks and len(file.pages) > 1
        self._colours = sizes.pop()[1] if series.axes.endswith("S") else 0
        *outer, (_, height), (_, width) = sizes
        outer = [("I", len(file.pages))] if self._paged else outer
        if not outer:
            problem = "a colour image" if self._colours else "one image, not (frames, y, x)"
            raise PhotonTrackError(f"This is {problem}. Save one channel as a movie.")
        self.stated = stated_facts(file, number, self.notes)
        self._pages = self._frames(outer)
        self._colour = self._choose("channel", self._colours) if self._colours else 0
        self.shape = checked_shape((len(self._pages), height, width))
        limits.check_count(height * width * (self._colours or 1), _MOST_PIXELS, "pixels in a frame")
        if series.dataoffset is not None:
            limits.check_expansion(series.nbytes, file.filehandle.size)
        if unknown := [each.name for each in options.where if each.name.lower() not in _PARTS]:
            raise ImportOptionsError(
                f"where (--where) names {unknown[0]!r}, but a movie has only a series, a channel "
                "and a plane.",
                ["where"],
            )
        self.pixel_size = options.length.step_in(self.stated)
        self.frame_time = options.time.step_in(self.stated)
        self.exposure = self.stated.get("exposure")
        self.aspect = options.aspect or self.stated.get("aspect", 1.0)
        for ruler in (options.length, options.time):
            self.notes += ruler.remarks(self.stated, scales=True)

    def _frames(self, outer: list[tuple[str, int]]) -> range:
        """Which of the series' planes are the frames, given its axes but for y and x."""
        axes = [axis for axis, _ in outer]
        time = next((axes.index(axis) for axis in "TIQZ" if axis in axes), 0)
        count, sizes = outer[time][1], [size for _, size in outer]
        if axes[time] == "C" and count <= _MOST_CHANNELS:
            raise PhotonTrackError(
                f"It holds {count} channels of one time point, and so no movie. If they are "
                "frames, say so in ImageJ's Image > Properties, and save it again."
            )
        if axes[time] == "C" or (axes[time] == "Z" and "z_step" in self.stated):
            called = "channels" if axes[time] == "C" else "planes in z"
            text = (
                f"The file calls its {count} images {called}, and they were taken for frames. "
                "Check that it is a movie in time."
            )
            self.notes.append(Caution("axis-taken-for-time", text))
        first = 0
        for index, (axis, size) in enumerate(outer):
            if index != time:
                name = "plane" if axis == "Z" or "channel" in self.choices else "channel"
                first += self._choose(name, size) * math.prod(sizes[index + 1 :])
        step = math.prod(sizes[time + 1 :])
        return range(first, first + count * step, step)

    def _choose(self, name: str, count: int) -> int:
        """The index that `where` gives along an axis."""
        labels = [str(index) for index in range(min(count, limits.MOST_ARRAYS))]
        if count > 1:
            self.choices[name] = labels
        condition = self._options.condition(name)
        chosen = condition.among(labels) if condition else list(range(len(labels)))
        if len(chosen) > 1 and self._ask:
            raise ImportOptionsError(
                f"It holds {count} {name.removesuffix('s')}s. Choose one, from 0, as in "
                f"{where_option(name, '0')}.",
                ["where"],
            )
        return chosen[0]

    @property
    def kind(self) -> Literal["photons", "camera"]:
        """Whether the first frames hold photon counts, or a camera's grey levels."""
        return "photons" if counts_photons(self) else "camera"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if first is Ellipsis:
            return self[:][index]
        if isinstance(first, slice):
            return self._read(self._pages[first])[:, *rest]
        if np.ndim(first):
            return self._read(np.array(self._pages)[first].tolist())[:, *rest]
        return self._read([self._pages[first]])[0, *rest]

    def _read(self, pages: range | list[int]) -> Array:
        file, series = self._file, self._series
        shape = (*self.shape[1:], self._colours or 1)
        frames = np.empty((len(pages), *shape), self.dtype)
        with self._lock:
            if series.dataoffset is not None and not self._paged:
                # Large ImageJ files list one page only, and hold all frames in one piece after it.
                dtype = np.dtype(file.byteorder + series.dtype.char)
                whole = isinstance(pages, range) and pages.step == 1 and len(pages) > 0
                for page, out in [(pages[0], frames)] if whole else zip(pages, frames, strict=True):
                    file.filehandle.seek(series.dataoffset + page * frames[0].nbytes)
                    out[:] = file.filehandle.read_array(dtype, out.size).reshape(out.shape)
            else:
                held = 1 if self._paged else _planes(series) // len(series.pages)
                for page, out in zip(pages, frames, strict=True):
                    planes = file.asarray(key=page // held, series=None if self._paged else series)
                    out[:] = planes.reshape(held, *shape)[page % held]
        return frames[..., self._colour]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self.close()

    def __reduce__(self) -> tuple[type, tuple[Path, Options]]:
        return Movie, (self._path, self._options)


def _planes(series: Any) -> int:
    return math.prod(series.shape[: -3 if series.axes.endswith("S") else -2])


def open_movie(
    path: FilePath,
    *,
    where: Where = None,
    pixel_size: PixelSize = None,
    frame_time: float | str | None = None,
) -> Movie:
    """Open a TIFF movie of any grey levels. Frames are read only as they are asked for.

    Parameters
    ----------
    path : A TIFF file, perhaps with ImageJ's or OME's axes and calibration.
    where : One ``series``, ``channel`` or ``plane``, from 0, if the file holds several.
    pixel_size, frame_time : In µm and s, or as text with a unit. They replace the file's.

    Returns
    -------
    A `Movie`, which is indexed like an array (t, y, x).

    Raises
    ------
    PhotonTrackError : If the file is no movie, or holds several and `where` chooses none.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "movie.ome.tif")
    ...     stated = {"axes": "TCYX", "TimeIncrement": 0.02}
    ...     tifffile.imwrite(file, np.ones((9, 2, 6, 8), "u2"), metadata=stated)
    ...     with open_movie(file, where={"channel": 1}) as movie:
    ...         print(movie.shape, movie.frame_time, movie[3].sum())
    (9, 6, 8) 0.02 48
    """
    options = Options.checked(where=where, pixel_size=pixel_size, frame_time=frame_time)
    with reading(path) as file:
        return Movie(file, options)
