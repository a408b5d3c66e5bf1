"""Where a molecule's photons land."""

from photontrack.model.psfs.base import PSF
from photontrack.model.psfs.correlated import CorrelatedErrors
from photontrack.model.psfs.diffraction import Airy, BornWolf
from photontrack.model.psfs.gaussian import Gaussian
from photontrack.model.psfs.measured import MeasuredPSF as MeasuredPSF

#: The PSFs, as the command, the widgets and saved files name them.
PSFS: dict[str, type[PSF]] = {
    "gaussian": Gaussian,
    "airy": Airy,
    "born-wolf": BornWolf,
    "correlated": CorrelatedErrors,
}
