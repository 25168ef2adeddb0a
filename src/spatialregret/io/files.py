"""Open users' files, with clear errors."""

import codecs
from pathlib import Path

from spatialregret._files import PathLike
from spatialregret._memory import require_memory
from spatialregret.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western code page, with plain newlines."""
    require_memory(_TEXT_GROWTH * path.stat().st_size, f"Reading {path}", "Use a smaller file.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
