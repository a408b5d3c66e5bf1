"""The motion of single molecules from their photons: maximum likelihood and Cramér–Rao bounds.

Lengths are in µm and times in s, in object space. The public interface is the names in
`__init__.pyi`; the modules behind them are not. Each loads on first use, so importing is quick.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
