"""The account of how a grid's model differs from its file."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from spatialregret.model.listing import listed

_log = logging.getLogger(__name__)

Topic = Literal[
    "operating point",
    "mismatch",
    "left out",
    "held",
    "substituted",
    "repaired",
    "on a limit",
    "assumed",
    "corrected",
]
# These bring the model no further from the file, so an account of nothing else is no warning.
_HARMLESS: tuple[Topic, ...] = ("operating point", "corrected")
_NAMED, _SUBJECTS = 4, 12


@dataclass(frozen=True)
class Finding:
    """One difference, as it is found. ``generators`` are the indices of the generators that it touches.

    Findings of the same text make one remark, which begins with a list of their ``subject``.
    """

    topic: Topic
    text: str
    generators: tuple[Any, ...] = ()
    subject: str | None = None


@dataclass(frozen=True)
class Remark:
    """One line of the account. ``share`` is the part of the active generation that it touches."""

    topic: Topic
    text: str
    share: float | None = None

    @property
    def percentage(self) -> str:
        """The share as it is printed."""
        if self.share is None:
            return ""
        return "under 1%" if 0 < self.share < 0.01 else f"{self.share:.0%}"


def remarks_on(
    findings: Iterable[Finding], names: Mapping[Any, Any], outputs: Mapping[Any, float]
) -> tuple[Remark, ...]:
    """The remarks, by topic. The names and the active powers are by generator."""
    alike: dict[tuple[Topic, str], list[Finding]] = {}
    for finding in findings:
        alike.setdefault((finding.topic, finding.text), []).append(finding)
    total = sum(map(abs, outputs.values())) or 1.0
    remarks = []
    for (topic, text), found in alike.items():
        generators = {index for each in found for index in each.generators}
        if subjects := dict.fromkeys(each.subject for each in found if each.subject):
            text = f"{listed(subjects, _SUBJECTS)}, {text}"
        if not generators:
            remarks.append(Remark(topic, text))
            continue
        places = listed((name for each, name in names.items() if each in generators), _NAMED)
        share = sum(abs(outputs.get(each, 0.0)) for each in generators) / total
        remarks.append(Remark(topic, f"{text}; at {places}", share))
    return tuple(sorted(remarks, key=lambda remark: get_args(Topic).index(remark.topic)))


def note_events(names: Iterable[str]) -> None:
    """Name the events that a case's files hold. They change no model, so they stay out of the account."""
    if events := dict.fromkeys(names):
        _log.info("The case's own events are left out: %s.", listed(events))


def differs_from_file(account: Iterable[Remark]) -> bool:
    """Whether the account holds anything to warn of."""
    return any(remark.topic not in _HARMLESS for remark in account)


def account_text(heading: str, account: Iterable[Remark]) -> str:
    """The account as lines of text."""
    lines = [heading]
    for remark in account:
        share = f" ({remark.percentage} of the generation)" if remark.percentage else ""
        lines.append(f"  {remark.topic}: {remark.text}{share}.")
    return "\n".join(lines)
