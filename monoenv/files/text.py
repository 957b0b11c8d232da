"""The one place where users' files become text, and then JSON or TOML data."""

import codecs
import gzip
import json
import os
import re
import tomllib
import zlib
from pathlib import Path
from typing import Any

from monoenv.errors import InputError
from monoenv.limits import MAX_FILE_BYTES

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CHUNK = 1 << 20
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    too_large = InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
                raise too_large
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            chunks: list[bytes] = []
            size = 0
            while chunk := stream.read(_CHUNK):
                if (size := size + len(chunk)) > MAX_FILE_BYTES:
                    raise too_large
                chunks.append(chunk)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzipped file is damaged or cut off ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    raw = b"".join(chunks)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive: unpack it, or save it as text")
    return raw


def marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _tidy(text: str) -> str:
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode(
    raw: bytes, path: FilePath, encoding: str | None = None, fix: str = "save it as UTF-8"
) -> str:
    """Decode as the file is marked, or else as `encoding` or UTF-8, with plain line ends.

    A code page is never guessed: the same byte is another letter in each.
    """
    marked = marked_encoding(raw)
    name = marked or encoding or "utf-8"
    try:
        return _tidy(raw.decode(name))
    except UnicodeDecodeError as error:
        line = _tidy(raw[: error.start].decode(name, "replace")).count("\n") + 1
        cause = (
            f"the file is cut off or damaged, as it is not valid {name.upper()}"
            if marked
            else f"the byte 0x{raw[error.start]:02X} is not {name.upper()}, and the file does not "
            f"say which code page it is in; {fix}"
        )
        raise InputError(f"{path}, line {line}: {cause}") from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: cannot read the encoding {name!r}") from None


def read_text(path: FilePath) -> str:
    return decode(read_bytes(path), path)


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {key!r} is given twice")
        result[key] = value
    return result


def read_json(path: FilePath) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def _parse_toml(text: str, path: FilePath) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        hint = ""
        if "end of document" in str(error):
            hint = f"; the file may be cut off at line {len(text.splitlines())}"
        elif place := re.search(r"at line (\d+), column (\d+)", str(error)):
            line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
            hint = f", near {line[max(0, column - 30) : column + 30].strip()!r}"
            if "\\" in line[:column] and re.search(
                "Unescaped|hex value|Unicode scalar", str(error)
            ):
                hint += ". Put a Windows path between single quotes, or write it with /"
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def read_toml(path: FilePath) -> dict[str, Any]:
    """Read TOML. An unknown code page does no harm as long as it shows in comments only."""
    raw = read_bytes(path)
    try:
        text = decode(raw, path)
    except InputError as undecoded:
        try:
            data = _parse_toml(_tidy(raw.decode("utf-8", "surrogateescape")), path)
        except InputError:
            raise undecoded from None
        if _UNDECODED.search(json.dumps(data, ensure_ascii=False, default=str)):
            raise
        return data
    return _parse_toml(text, path)
