"""Read a file of any format."""

from photontrack._work import silent
from photontrack.io.calibration import Ruler, checked_step
from photontrack.io.conversion import Conversion, Options
from photontrack.io.files import reading
from photontrack.io.formats import identify


def read(
    path,
    *,
    columns=None,
    length_unit=None,
    time_unit=None,
    pixel_size=None,
    frame_time=None,
    z_step=None,
    magnification=None,
    progress=None,
):  # type: ignore
    options = Options(
        columns,
        Ruler.checked("length", length_unit, pixel_size),
        Ruler.checked("time", time_unit, frame_time),
        checked_step("length", z_step, "z_step"),
        magnification,
    )
    with reading(path) as file:
        return Conversion(identify(file)[1].open_table(file), options).events(progress or silent)
