"""Files in and out. Units and calibration are settled here, so that all else is in µm and s.

A format (`formats`) turns a file into a `Table` of named columns. `columns` says which column
plays which role, `calibration` and `scales` settle their units, `grouping` and `repeats` look for
molecules that would be merged, and `conversion` makes the `Events`. Each name loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
