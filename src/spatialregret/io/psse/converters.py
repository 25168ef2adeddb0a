"""The devices of a raw file that have no model here: DC lines, FACTS, induction machines and GNE devices."""

from __future__ import annotations

from collections.abc import Iterator

from spatialregret.io.psse.raw_file import RawFile
from spatialregret.io.psse.records import Field, Line, read_record
from spatialregret.power.ac_network import Converter

# A line-commutated converter draws about half as much reactive power as it carries active power.
_REACTIVE_SHARE = 0.5

Terminal = tuple[Line, Converter]


def converters_of(raw: RawFile) -> Iterator[Terminal]:
    """Each terminal of such a device that is in service, with the line that names it."""
    yield from _dc_lines(raw)
    yield from _vsc_lines(raw)
    layout, kind = raw.layout, "multi-terminal DC line"
    for first, *others in raw.sections[kind]:
        record = read_record(first, layout.multi_terminal_line, kind)
        for line in others[: record["NCONV"]] if record["MDC"] else ():
            yield line, Converter(read_record(line, layout.dc_terminal, kind)["I"], kind)
    for record in raw.records(kind := "FACTS device"):
        if record["MODE"]:
            yield from ((record.line, Converter(record[end], kind)) for end in "IJ" if record[end])
    for record in raw.records(kind := "induction machine"):
        if record["STAT"]:
            yield record.line, Converter(record["I"], kind)
    for first, *_ in raw.sections[kind := "GNE device"]:
        count = read_record(first, layout.gne_device, kind)["NTERM"]
        for text in first.values[3 : 3 + count]:
            yield first, Converter(Field("bus", int).read(text, first, kind), kind)


def _dc_lines(raw: RawFile) -> Iterator[Terminal]:
    kind = "two-terminal DC line"
    for first, *terminals in raw.sections[kind]:
        record = read_record(first, raw.layout.dc_line, kind)
        if not record["MDC"]:
            continue
        megawatts = abs(record["SETVL"]) * (1.0 if record["MDC"] == 1 else record["VSCHD"] / 1e3)
        for line, direction in zip(terminals, (1, -1), strict=True):  # the rectifier comes first
            drawn = megawatts / raw.base_mva * complex(direction, _REACTIVE_SHARE)
            yield line, Converter(read_record(line, raw.layout.dc_terminal, kind)["I"], kind, drawn)


def _vsc_lines(raw: RawFile) -> Iterator[Terminal]:
    kind = "VSC line"
    for first, *lines in raw.sections[kind]:
        terminals = [read_record(line, raw.layout.vsc_terminal, kind) for line in lines]
        if not (
            read_record(first, raw.layout.vsc_line, kind)["MDC"] and all(each["TYPE"] for each in terminals)
        ):
            continue
        # The terminal of type 2 feeds DCSET into its bus, and the other one draws it.
        fed = sum(each["DCSET"] for each in terminals if each["TYPE"] == 2) / raw.base_mva
        for each in terminals:
            yield each.line, Converter(each["I"], kind, complex(-fed if each["TYPE"] == 2 else fed))
