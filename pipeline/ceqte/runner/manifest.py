"""The record of how a run was made."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from ceqte import __version__

FORMAT = 1
MANIFEST = "manifest.json"
_PACKAGES = (
    *("numpy", "scipy", "pandas", "numba", "scikit-learn"),
    *("pyarrow", "pyreadstat", "matplotlib", "papermill"),
)


def new_manifest(kind: str, parameters: dict[str, Any], **details: Any) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "ceqte": __version__,
        "kind": kind,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "parameters": parameters,
        **details,
        "software": {
            "python": platform.python_version(),
            "platform": platform.platform(),
            **{package: version(package) for package in _PACKAGES},
        },
    }
