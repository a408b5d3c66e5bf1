"""Where a molecule's photons land."""

from photontrack.model.images.base import ImageFunction
from photontrack.model.images.diffraction import Airy, BornWolf
from photontrack.model.images.gaussian import Gaussian

#: The image functions, as the command, the widgets and saved files name them.
IMAGES: dict[str, type[ImageFunction]] = {"gaussian": Gaussian, "airy": Airy, "born-wolf": BornWolf}
