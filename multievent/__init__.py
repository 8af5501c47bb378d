"""Hidden Markov capture-recapture models from sympy matrices.

`__init__.pyi` lists the whole public interface. Each name is imported when it is first used.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
