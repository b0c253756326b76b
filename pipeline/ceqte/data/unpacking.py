"""Taking a data file out of a zip archive or a compressed file."""

import bz2
import gzip
import lzma
import zipfile
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from ceqte import limits
from ceqte.columns.names import loose_form
from ceqte.data import formats
from ceqte.data.source import FileProblem, Request, check_unpacked_size, choose


def unpack(request: Request) -> tuple[Path, str]:
    """The path and format of the data itself, copied to the scratch folder if it was packed."""
    path, name = request.path, request.path.name
    found = formats.format_of(path)
    if found == formats.ZIP:
        formats.check_extension(name, found)
        path = request.scratch / "member"
        name = _extract(request.path, request.options.member, path)
        found = formats.format_of(path)
    if found in formats.PACKED:
        path = _decompress(path, found, request.scratch / "unpacked", request.path.stat().st_size)
        name = name.removesuffix(".gz").removesuffix(".bz2").removesuffix(".xz")
        found = formats.format_of(path)
    if found in (formats.ZIP, *formats.PACKED):
        raise FileProblem("it holds another archive. Unpack it, and give the data file.")
    formats.check_extension(name, found)
    return path, found


def _extract(path: Path, wanted: str | None, target: Path) -> str:
    # The member's own name never becomes a path, so it cannot point outside the scratch folder.
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo(_member_name(archive, wanted))
        if member.flag_bits & 1:
            raise FileProblem("it needs a password. Unpack it, and give the data file.")
        check_unpacked_size(member.file_size, member.compress_size, limits.MAX_UNPACKED_BYTES)
        with archive.open(member) as packed:
            _copy(packed, target, member.compress_size)
    return member.filename


def _member_name(archive: zipfile.ZipFile, wanted: str | None) -> str:
    """The member with this path or, in any folder, this name; else the only data file."""
    files = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith("._")
    ]
    if wanted is None:
        data = [name for name in files if _suffix(name) in formats.BY_EXTENSION]
        # A .txt beside another data file is its read-me.
        files = [name for name in data if _suffix(name) != ".txt"] or data
    elif wanted not in files:
        named = [
            name for name in files if loose_form(PurePosixPath(name).name) == loose_form(wanted)
        ]
        if named:
            files, wanted = named, None
    return choose(wanted, files, "data file", "member")


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _decompress(path: Path, found: str, target: Path, packed_size: int) -> Path:
    opener = {formats.GZIP: gzip.GzipFile, formats.BZIP2: bz2.BZ2File, formats.XZ: lzma.LZMAFile}
    with opener[found](path) as packed:
        _copy(packed, target, packed_size)
    return target


def _copy(packed: IO[bytes] | BufferedIOBase, target: Path, packed_size: int) -> None:
    with target.open("wb") as file:
        while block := packed.read(2**20):
            check_unpacked_size(file.tell() + len(block), packed_size, limits.MAX_UNPACKED_BYTES)
            file.write(block)
