"""Open users' files, with clear errors."""

import codecs
import logging
import re
import zipfile
from pathlib import Path

from spatialregret._files import PathLike
from spatialregret._memory import require_memory
from spatialregret.errors import InputError, TooLargeError

_log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# The largest MATPOWER case is 23 MB of text, and a dense plant of 3,000 buses is 2 GB of arrays.
MOST_TEXT_BYTES, MOST_ARRAY_BYTES = 200e6, 4e9
_COPIES = 3  # of each array, while it is checked and converted
_TEXT_GROWTH = 30  # bytes in memory for each byte of a text file, once it is split into cells


def existing_file(path: PathLike) -> Path:
    """The path of a file that is there and is not empty."""
    path = Path(path)
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Check the path.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Save it again.")
    return path


def unpacked_size(path: Path) -> int:
    """The size of a zip file's contents, refused if it is beyond the limit."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_size(path, size, "would unpack to")
    return size


def require_size(path: Path, size: float, verb: str = "holds", limit: float = MOST_ARRAY_BYTES) -> None:
    """Refuse a file beyond a stated limit, or too large for the memory that is free."""
    if size > limit:
        raise TooLargeError(
            f"{path} {verb} {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB. Use a smaller "
            f"model."
        )
    require_memory(_COPIES * size, f"Reading {path}", "Use a smaller model.")


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western code page, with plain newlines."""
    require_size(path, path.stat().st_size, limit=MOST_TEXT_BYTES)
    require_memory(_TEXT_GROWTH * path.stat().st_size, f"Reading {path}", "Use a smaller file.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        _log.info(
            "%s is not Unicode, so it is read as Windows-1252. If names look wrong, save it as UTF-8.", path
        )
        text = _decode_legacy(data)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes) -> str:
    """Windows-1252. Where text was pasted into a file in UTF-8, each part is decoded as it was written."""
    mixed = data.decode("utf-8-sig", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(mixed))
    if len(mixed) - len(mixed.encode("ascii", "ignore")) < 2 * strays:  # it is mostly not UTF-8
        return data.decode("cp1252", "replace")
    return _STRAY_BYTE.sub(
        lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), mixed
    )
