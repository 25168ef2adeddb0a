"""Cut a raw file into its header and the records of each section."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from dataclasses import dataclass
from pathlib import Path

from spatialregret.errors import InputError
from spatialregret.io.formats.files import read_text
from spatialregret.io.psse.raw_layout import HEADER, SECTIONS, VERSIONS, RawLayout, sections_of
from spatialregret.io.psse.records import Line, Record, as_number, is_remark, read_record, split_line

_TITLE_LINES = 2
_DEFAULT_FREQUENCY, _DEFAULT_THRESHOLD = 60.0, 1e-4
_SYSTEM_WIDE = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\s*,", re.IGNORECASE)
_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+(['"])[^'"]*\1([\s,]+[-+.\deE]+){2,}\s*(/.*)?""")
_THRESHOLD = re.compile(r"THRSHZ\s*=\s*([^\s,]+)", re.IGNORECASE)
_ENDS = {name: re.compile(rf"END\s+OF\s+({words})", re.IGNORECASE) for name, words in SECTIONS.items()}
_GNE_VALUES_A_LINE = 10

Lines = tuple[Line, ...]  # of one record


@dataclass(frozen=True)
class RawFile:
    """A line whose reactance is at most ``threshold``, and that has no resistance, joins its two buses.

    ``cut_after`` names the last section that was closed, if the file stops early and does not say so.
    """

    path: Path
    layout: RawLayout
    base_mva: float
    frequency: float
    threshold: float
    sections: dict[str, list[Lines]]
    cut_after: str | None

    def records(self, section: str) -> list[Record]:
        """The records of a section that has one line for each."""
        layout = getattr(self.layout, section.lower().replace(" ", "_"))
        return [read_record(lines[0], layout, section) for lines in self.sections[section]]


def read_raw_file(path: Path) -> RawFile:
    """Read the structure of a raw file. Its values are checked when their records are read."""
    texts = deque(enumerate(read_text(path).split("\n"), 1))
    while texts and (is_remark(texts[0][1]) or not texts[0][1].strip()):
        texts.popleft()
    header = _header(path, texts)
    _skip_titles(texts)
    threshold = _system_wide_data(path, texts, header["REV"])
    lines = deque(_data_lines(path, texts))
    layout = RawLayout(header["REV"])
    sections, cut_after = _sections(path, lines, layout)
    frequency = header.positive("BASFRQ", "header") if header["BASFRQ"] else _DEFAULT_FREQUENCY
    return RawFile(
        path, layout, header.positive("SBASE", "header"), frequency, threshold, sections, cut_after
    )


def _header(path: Path, texts: deque[tuple[int, str]]) -> Record:
    advice = f"Save it from PSS/E as version {VERSIONS[0]} to {VERSIONS[-1]}."
    if not texts:
        raise InputError(f"{path} holds no data. {advice}")
    number, text = texts.popleft()
    if not re.match(r"\s*[-+.\d,]", text):
        raise InputError(
            f"{path}, line {number}: a raw file starts with IC, SBASE and REV, such as 0, 100, 33. {advice}"
        )
    line = split_line(path, number, text)
    if ";" in text.partition("/")[0]:
        raise line.error("the values stand between semicolons. A raw file has commas or blanks.")
    header = read_record(line, HEADER, "header")
    if header["REV"] not in VERSIONS:
        stated = f"is of version {header['REV']}" if header["REV"] else "states no version, its third value"
        raise line.error(f"the file {stated}. {advice}")
    if header["IC"]:
        raise line.error("IC is 1, so the file holds changes to another case. Save the whole case.")
    return header


def _skip_titles(texts: deque[tuple[int, str]]) -> None:
    """Two lines of free text follow the header, unless an editor has removed them as blank."""
    for _ in range(_TITLE_LINES):
        text = texts[0][1] if texts else ""
        if not texts or _BUS_RECORD.fullmatch(text) or _SYSTEM_WIDE.match(text) or "SYSTEM-WIDE DATA" in text:
            return
        texts.popleft()


def _system_wide_data(path: Path, texts: deque[tuple[int, str]], version: int) -> float:
    """Pass over the solver's settings, of which only the threshold of zero impedance changes the grid."""
    threshold = _DEFAULT_THRESHOLD
    if texts and version < 34 and "SYSTEM-WIDE DATA" in texts[0][1]:  # left from a later version
        texts.popleft()
    while texts and version >= 34:
        number, text = texts[0]
        is_end = re.fullmatch(r"[\s,]*0[\s,]*(/.*)?", text)
        if not (is_end or is_remark(text) or not text.strip() or re.match(r"\s*[A-Za-z]", text)):
            break
        texts.popleft()
        if is_end:
            break
        if found := _THRESHOLD.search(text):
            if (stated := as_number(found[1])) is None:
                raise InputError(f"{path}, line {number}: THRSHZ is {found[1]!r}, and must be a number.")
            threshold = stated
    return threshold


def _data_lines(path: Path, texts: deque[tuple[int, str]]) -> list[Line]:
    """The lines that hold anything, up to and with the closing Q."""
    lines = []
    for number, text in texts:
        if is_remark(text):
            continue
        line = split_line(path, number, text)
        if line.values or "," in text.partition("/")[0]:
            lines.append(line)
        if _is_quit(line):
            break
    return lines


def _is_quit(line: Line) -> bool:
    return line.values in (("Q",), ("q",))


def _is_end(line: Line) -> bool:
    return line.values[:1] == ("0",) or _is_quit(line)


def _sections(path: Path, lines: deque[Line], layout: RawLayout) -> tuple[dict[str, list[Lines]], str | None]:
    sections: dict[str, list[Lines]] = defaultdict(list)
    coming = deque(sections_of(layout.version))
    closed = None
    while coming and lines:
        _pass_absent_sections(coming, lines)
        section = coming.popleft()
        if section == "substation":  # it is the last, and has sections of its own
            sections[section] = [(line,) for line in list(lines)[:1] if not _is_end(line)]
            return sections, None
        while lines and not _is_end(lines[0]):
            if lines[0].values:
                sections[section].append(_next_record(section, lines, layout))
            else:
                lines.popleft()
        if not lines:
            coming.appendleft(section)
            break
        if _is_quit(lines.popleft()):
            return sections, None
        closed = section
    if "transformer" in coming:
        raise InputError(
            f"{path} stops within its {coming[0]} data, with no closing Q. It may have been cut short."
        )
    return sections, closed if "switched shunt" in coming else None


def _pass_absent_sections(coming: deque[str], lines: deque[Line]) -> None:
    """People and programs leave empty sections out. The comment that ends the next one then tells."""
    end = next((line for line in lines if line.values == ("0",) or _is_quit(line)), None)
    comment = (end and end.comment) or ""
    named = [name for name in coming if _ENDS[name].search(comment)]
    while named and coming[0] != named[0]:
        coming.popleft()


def _next_record(section: str, lines: deque[Line], layout: RawLayout) -> Lines:
    first = lines.popleft()
    record = [first]

    def take() -> Line:
        if not lines or _is_quit(lines[0]) or re.search(r"END\s+OF", lines[0].comment or "", re.IGNORECASE):
            raise first.error(f"the {section} that starts here lacks some of its lines.")
        record.append(lines.popleft())
        return record[-1]

    if section == "impedance correction" and layout.version >= 34:
        while not _ends_table(record[-1], is_first=len(record) == 1):
            take()
    for _ in range(_further_lines(section, first, layout)):
        take()
    return tuple(record)


def _ends_table(line: Line, is_first: bool) -> bool:
    """A table of corrections runs on, six points of three values a line, until a point is all zero."""
    points = line.values[is_first:]
    return len(points) < 18 or not any(map(as_number, points[-3:]))


def _further_lines(section: str, first: Line, layout: RawLayout) -> int:
    if section == "transformer":
        return 4 if read_record(first, layout.transformer, section)["K"] else 3
    if section in ("two-terminal DC line", "VSC line"):
        return 2
    if section == "multi-terminal DC line":
        counts = read_record(first, layout.multi_terminal_line, section)
        return counts["NCONV"] + counts["NDCBS"] + counts["NDCLN"]
    if section == "GNE device":
        terminals = read_record(first, layout.gne_device, section)["NTERM"]
        counts_of_values = [int(as_number(text) or 0) for text in first.values[3 + terminals :]]
        return 1 + sum(-(-count // _GNE_VALUES_A_LINE) for count in counts_of_values)
    return 0
