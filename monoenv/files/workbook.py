"""The sheets of an `.xlsx` workbook, as the CSV text that saving each would give."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from monoenv.errors import InputError
from monoenv.files.text import FilePath
from monoenv.limits import MAX_FILE_BYTES

_MOST_COLUMNS = 256


def is_workbook(path: FilePath) -> bool:
    return Path(path).suffix.lower() in (".xlsx", ".xlsm")


def _text(value: object) -> str:
    """A spreadsheet keeps a time as a share of a day, so it may be a sliver off its second."""
    if isinstance(value, datetime.datetime):
        moment = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return str(moment if moment.year > 1904 else moment.time())
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(str(value).splitlines())


def sheets_of(path: FilePath) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each sheet that is shown. A formula gives its last value."""
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"unpacked, it passes the limit of {MAX_FILE_BYTES:,} bytes")
        with Path(path).open("rb") as file, warnings.catch_warnings(action="ignore"):
            found = []
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # type: ignore[attr-defined,union-attr,unused-ignore]
                rows = (
                    map(_text, row[:_MOST_COLUMNS]) for row in sheet.iter_rows(values_only=True)
                )
                csv.writer(stream := io.StringIO(), lineterminator="\n").writerows(rows)
                found += [(sheet.title, stream.getvalue())] * (sheet.sheet_state == "visible")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:  # a damaged file fails in zipfile, in an XML parser or in openpyxl
        raise InputError(f"{path} cannot be read as a workbook: {error}") from None
    yield from found
