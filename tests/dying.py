"""A recipe whose worker dies on one file, as it would for lack of memory."""

import os

import photontrack as pt


class Dying(pt.Recipe):
    def run(self, source, **options):
        if source.name == "1.csv":
            os._exit(9)
        raise pt.PhotonTrackError(f"It lived through {source.name}.")
