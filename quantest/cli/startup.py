"""Shortens the import of the library, which is most of a short run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import util


@contextmanager
def optimize_imports() -> Iterator[None]:
    """Exclude the block's imports from garbage collection, which saves a fifth of a short run."""
    gc.disable()
    try:
        _defer_numpy_tools()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer_numpy_tools() -> None:
    """Make NumPy's f2py and testing load lazily, which saves a sixth of a short run.

    SciPy accesses every attribute of NumPy, which would import them.
    """
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" in sys.modules:
            continue
        if (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
