"""The compiled core. Nothing here is public."""

from importlib.util import find_spec

if find_spec(f"{__name__}.runtime") is None:
    raise ImportError(
        "this copy of tmcmol is not compiled: run `pip install -e .` in it, or start Python elsewhere"
    )
