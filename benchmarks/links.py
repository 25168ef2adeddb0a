"""Ranking every missing link, beside one H2 design."""

import spatialregret as sr
from benchmarks.harness import check, measure, print_table


def ranking() -> bool:
    """The sixteen-bus plant at order 20. Both times include the gains."""
    design, ranked = measure(_design, repeats=5), measure(_rank, repeats=5)
    print_table(
        ["sixteen-bus", "time", "memory"],
        [["one H2 design", *design.cells], [f"ranking {ranked.result} links exactly", *ranked.cells]],
    )
    ratio = ranked.seconds / design.seconds
    return check(f"the ranking takes {ratio:.1f} H2 designs", ratio < 5)


def _design() -> float:
    return sr.synthesize(sr.sixteen_bus(), sr.H2()).value


def _rank() -> int:
    return sum(link.exact for link in sr.rank_links(sr.sixteen_bus()))
