"""Telling a file's format from its first bytes, and holding it to its extension."""

import re
import stat
import zipfile
from pathlib import Path, PurePath

from ceqte.data.source import FileProblem

TEXT, STATA, SPSS, SAS, SAS_TRANSPORT = "text", "Stata", "SPSS", "SAS", "SAS transport"
R, EXCEL, PARQUET, ZIP = "R", "Excel", "Parquet", "zip"
GZIP, BZIP2, XZ = "gzip", "bzip2", "xz"
PACKED = (GZIP, BZIP2, XZ)

BY_EXTENSION = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt"], TEXT),
    **dict.fromkeys([".sav", ".zsav"], SPSS),
    **dict.fromkeys([".rds", ".rda", ".rdata"], R),
    **dict.fromkeys([".xlsx", ".xlsm", ".xls"], EXCEL),
    **dict.fromkeys([".parquet", ".pq"], PARQUET),
    ".dta": STATA,
    ".sas7bdat": SAS,
    ".xpt": SAS_TRANSPORT,
    ".zip": ZIP,
}

_SIGNATURES = {
    STATA: rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    SPSS: rb"\$FL[23]",
    SAS: rb"\x00{12}\xc2\xea\x81\x60",
    SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIB",
    R: rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    PARQUET: rb"PAR1[\x00-\x08\x0e-\x1f]",
    EXCEL: rb"\xd0\xcf\x11\xe0",
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    GZIP: rb"\x1f\x8b",
    BZIP2: rb"BZh\d1AY",
    XZ: rb"\xfd7zXZ",
}
_FOREIGN = {
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "a PDF document": rb"%PDF-",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
    "a Git LFS pointer that stands for the data": rb"version https://git-lfs",
}
SUPPORTED = "CSV, TSV, Stata, SPSS, SAS, RDS, RData, Excel or Parquet"


def format_of(path: Path) -> str:
    """The format that the file's contents show."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise FileProblem("it is a folder, a pipe or a device. Give the path of a saved file.")
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise FileProblem("it is empty. Export or copy it again.")
    for what, signature in _FOREIGN.items():
        if re.match(signature, start):
            raise FileProblem(f"it is {what}. Give the data as {SUPPORTED}.")
    found = next((name for name, sign in _SIGNATURES.items() if re.match(sign, start)), TEXT)
    return EXCEL if found == ZIP and _is_workbook(path) else found


def check_extension(name: str, found: str) -> None:
    """Refuse a file that is not what its name says: it may not be the file that was meant."""
    suffix = PurePath(name).suffix
    promised = BY_EXTENSION.get(suffix.lower(), found)
    if promised != found:
        remedy = "Export it again" if found == TEXT else "Check that it is the right file"
        raise FileProblem(
            f"{suffix} stands for {promised} files, but its contents "
            f"{'are not of that format' if found == TEXT else f'are in {found} format'}. "
            f"{remedy}, or correct the extension."
        )


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()
