"""How a molecule moves."""

from photontrack.model.motions.base import BaseMotion
from photontrack.model.motions.diffusion import Motion
from photontrack.model.motions.fractional import FractionalMotion
from photontrack.model.motions.jumps import JumpDiffusion
from photontrack.model.motions.linear import LinearMotion
from photontrack.model.motions.paths import CircularPath, KnownPath, Static, StraightPath
from photontrack.model.motions.persistent import PersistentMotion
from photontrack.model.motions.switching import SwitchingMotion

__all__ = ["MOTIONS", "BaseMotion", "FractionalMotion", "KnownPath", "LinearMotion", "Motion"]

#: The ready-made motions, as the command, the widgets and saved files name them.
MOTIONS: dict[str, type[BaseMotion]] = {
    "diffusion": Motion,
    "fractional": FractionalMotion,
    "switching": SwitchingMotion,
    "persistent": PersistentMotion,
    "jump_diffusion": JumpDiffusion,
    "static": Static,
    "straight": StraightPath,
    "circular": CircularPath,
}
