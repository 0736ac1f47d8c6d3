"""From the bytes of a file to its text."""

import codecs
import os
from pathlib import Path

from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.output.atomic_files import FilePath

# A log of this size needs about 4 GB to read.
MAX_BYTES = 500_000_000
# The longer marks come first, since UTF-16's begins UTF-32's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Zip, the older Office container, and gzip.
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
# Latin text in UTF-16 is half zero bytes. A file is taken as that if this share of its start is.
_SNIFFED_BYTES = 2000
_ZERO_SHARE = 1 / 5
_UNMARKED_ENCODINGS = ("utf-8", "cp1252", "latin-1")


def read_bytes(path: FilePath, max_bytes: int = MAX_BYTES) -> bytes:
    """Return a file's contents, refusing one past a size."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so it is read until it proves too long.
            data = b"" if size > max_bytes else file.read((size or max_bytes) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > max_bytes:
        raise OutOfReachError(f"{path} is larger than the limit of {max_bytes / 1e6:,.0f} MB; split it")
    return data


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:_SNIFFED_BYTES]
    if start.count(0) <= _ZERO_SHARE * len(start):
        return None
    return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"


def encoding_of(data: bytes, path: FilePath, encoding: str | None = None) -> str:
    """Return the encoding that a file marks, or the one given, or else UTF-8 if it fits and Windows-1252 if not."""
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError(f"{path} is an archive or an old kind of workbook; unpack it, or save it as .xlsx or CSV")
    known = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    for name in [known] if known else _UNMARKED_ENCODINGS:
        try:
            if "\0" not in data.decode(name):
                return name
        except LookupError:
            raise InputError(f"unknown encoding {brief(encoding)}; try utf-8, cp1252 or utf-16") from None
        except UnicodeError:
            continue
    raise InputError(
        f"{path} is not {known or 'readable'} text; save it as UTF-8, or name its encoding with --encoding"
    )


def read_lines(path: FilePath, max_bytes: int = MAX_BYTES, encoding: str | None = None) -> list[str]:
    """Return the lines of a text file, with non-breaking spaces made plain."""
    data = read_bytes(path, max_bytes)
    return data.decode(encoding_of(data, path, encoding)).replace("\xa0", " ").splitlines()
