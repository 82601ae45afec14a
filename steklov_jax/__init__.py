"""Steklov eigenvalues of planar domains, differentiable in the shape.

The stub beside this file lists the public names. Each is imported on first use, so importing the
package starts nothing, and the command answers ``--help`` without JAX.
"""

import sys

import lazy_loader

if "jax" in sys.modules:  # the first use may come within a jit, which is too late for this
    from steklov_jax.backends.contexts import make_context as _make_context

    _make_context()

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
