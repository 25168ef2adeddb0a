"""The memory that Linux control groups leave to this process: a container's, Slurm's or systemd's limit."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_LIMIT_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")  # two of version 2, one of version 1
# The counters of memory.stat for what the kernel cannot reclaim, in version 1 and in version 2.
_HELD = (("total_rss", "total_shmem"), ("anon", "shmem"))


def cgroup_headroom(own_bytes: int, root: Path = Path("/")) -> Iterator[int]:
    """The bytes left under each limit on this process's control group, or on a group above it.

    A group is charged with all its processes; where it does not report them, with ``own_bytes``.
    """
    for group in _groups(root):
        stat = dict(re.findall(r"^(\w+) (\d+)$", _text(group / "memory.stat"), re.MULTILINE))
        held = next(
            (sum(int(stat.get(key, 0)) for key in keys) for keys in _HELD if keys[0] in stat), own_bytes
        )
        limits = [_text(group / name).strip() for name in _LIMIT_FILES]
        limits.append(stat.get("hierarchical_memory_limit", ""))  # version 1: also of groups out of sight
        yield from (int(limit) - held for limit in limits if limit.isdecimal())


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's memory group and of its ancestors, as far as they are mounted."""
    memberships = re.findall(r"^\d+:([^:]*):(.*)$", _text(root / "proc/self/cgroup"), re.MULTILINE)
    paths = {name: PurePosixPath(path) for names, path in memberships for name in names.split(",")}
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$",
        _text(root / "proc/self/mountinfo"),
        re.MULTILINE,
    )
    for subtree, mount_point, kind, options in mounts:
        if kind == "cgroup2" or "memory" in options.split(","):
            own, top = paths.get("" if kind == "cgroup2" else "memory"), _unescaped(subtree)
            below = own.relative_to(top) if own and own.is_relative_to(top) else PurePosixPath()
            yield from (root / _unescaped(mount_point).lstrip("/") / part for part in (below, *below.parents))


def _unescaped(field: str) -> str:
    """A path of mountinfo, which writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
