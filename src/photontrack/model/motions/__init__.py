"""How a molecule moves."""

from photontrack.model.motions.base import BaseMotion
from photontrack.model.motions.diffusion import Motion

#: The ready-made motions, as the command, the widgets and saved files name them.
MOTIONS: dict[str, type[BaseMotion]] = {"diffusion": Motion}
