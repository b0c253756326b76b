"""The process that embeds R, run as a script in the folder that holds the inputs.

It imports neither this package nor NumPy, and uses only rpy2's lowest layer, so that it starts
quickly and rpy2's converters need not know the installed pandas.
"""

import json
import sys
from array import array
from importlib.metadata import version
from pathlib import Path
from typing import Any


def _start() -> Any:
    import rpy2.rinterface as r

    # Room for quantreg's imports, which otherwise spend half their time collecting garbage.
    r.embedded.set_initoptions(("rpy2", "--quiet", "--no-save", "--min-nsize=4M"))
    r.initr()
    return r


def _report(name: str, content: object) -> None:
    """Write a file whole, since the parent acts as soon as it exists."""
    Path("partial").write_text(json.dumps(content), encoding="utf-8")
    Path("partial").replace(name)


def main() -> None:
    r = _start()
    if not r.evalr('requireNamespace("quantreg", quietly = TRUE)')[0]:
        _report("no-quantreg", True)
        return
    found = r.evalr('c(format(getRversion()), getNamespaceVersion("quantreg"))')
    _report("versions", {"R": found[0], "quantreg": found[1], "rpy2": version("rpy2")})
    for script in sys.argv[1:]:
        r.baseenv["source"](r.StrSexpVector([script]))
    results = r.globalenv["recompute"](r.StrSexpVector(["."]))
    for name, values in zip(results.names, results, strict=True):
        content = values.memoryview() if len(values) else array("d")
        Path(f"{name}.out").write_bytes(bytes(content))
    _report("done", True)


if __name__ == "__main__":
    main()
