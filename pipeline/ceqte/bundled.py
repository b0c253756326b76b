"""Where the notebooks, study files and sample data that ship with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_CHECKOUT = _PACKAGE.parents[1]
# A checkout keeps them at its top; a wheel carries them inside the package.
_ROOT = _CHECKOUT if _PACKAGE.parent.name == "pipeline" else _PACKAGE / "_bundled"

NOTEBOOKS = _ROOT / "notebooks"
STUDIES = NOTEBOOKS / "studies"
DATA = _ROOT / "data"
