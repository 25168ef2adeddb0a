"""Which link is worth building, and which node is worth watching."""

from __future__ import annotations

from collections.abc import Mapping

from spatialregret.errors import InputError
from spatialregret.model.labels import Edge
from spatialregret.model.plant import Plant, require_plant
from spatialregret.specification.objectives import H2
from spatialregret.specification.specification import DEFAULT_ORDER
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.link_redesign import LinkRedesign, RankedLink, allowance
from spatialregret.synthesis.link_values import LinkRanking, RankedNode, has_exact_ranking
from spatialregret.synthesis.synthesize import synthesize


def rank_links(
    plant: Plant | Design,
    *,
    top: int | None = None,
    order: int = DEFAULT_ORDER,
    radius: int | None = None,
    delay: int | None = None,
) -> list[RankedLink]:
    """The missing one-way links, best first, by the optimal cost with each.

    Where messages follow the plant's couplings, one H2 solve serves them all; on networks too large for that
    to be exact, the ``top`` ones are solved again. For a fixed structure, the gradient screens all links, and
    the most promising are designed again.

    Parameters
    ----------
    plant : Plant, or a Design with a fixed structure
        A design is ranked by its own objective, scenarios and caps. A plant with any other delays than one
        hop a step along its couplings gets an H2 design with filters first.
    top : int, optional
        How many to return. By default all, or five for a fixed structure.
    order, radius : int
        As in `synthesize`.
    delay : int, optional
        Of a new link, in samples. By default 1, or the latency of a grid with its machines.

    Returns
    -------
    list of RankedLink
        Each has ``source``, ``target``, ``value``, ``h2_squared``, ``exact``, and for a fixed structure the
        ``design`` with that link.

    Raises
    ------
    StabilizationError, TooLargeError
        As an H2 design would.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> [(link.source, link.target) for link in rank_links(five_bus(), top=2)]
    [(2, 4), (4, 2)]
    """
    return ranking_of(plant, order, radius, delay).links(top)


def rank_nodes(plant: Plant, *, order: int = DEFAULT_ORDER, radius: int | None = None) -> list[RankedNode]:
    """The nodes, best first, by the optimal H2 cost when each is watched.

    Parameters
    ----------
    plant : Plant
    order, radius : int
        As in `synthesize`.

    Returns
    -------
    list of RankedNode
        Each has ``node``, ``h2_squared`` and ``exact``.

    Raises
    ------
    StabilizationError, TooLargeError
        As an H2 design would.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> best, *_, worst = rank_nodes(five_bus(), order=4)
    >>> best.h2_squared < worst.h2_squared
    True
    """
    return LinkRanking.of(plant, order, radius).nodes()


def choose_links(
    plant: Plant | Design,
    count: int | None = None,
    *,
    budget: float | None = None,
    costs: Mapping[Edge, float] | None = None,
    order: int = DEFAULT_ORDER,
    radius: int | None = None,
    delay: int | None = None,
) -> list[RankedLink]:
    """Add up to ``count`` links one by one, each the best buy that the rest of the ``budget`` allows.

    Parameters
    ----------
    plant : Plant, or a Design with a fixed structure
        As in `rank_links`.
    count : int, optional
    budget : float, optional
        For the sum of the links' prices.
    costs : mapping from ``(from, to)`` to float, optional
        The links on offer, with their prices. By default every missing link, at 1.
    delay : int, optional
        Of a new link, in samples. By default 1, or the latency of a grid with its machines.
    order, radius : int
        As in `synthesize`.

    Returns
    -------
    list of RankedLink
        Each ``value`` is with that link and all before it.

    Raises
    ------
    InputError
        If there is neither a count nor a budget, or a price is not positive.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> offers = {(1, 3): 1.0, (1, 5): 4.0}
    >>> [(link.source, link.target) for link in choose_links(five_bus(), budget=2, costs=offers, order=4)]
    [(1, 3)]
    """
    allowance(count, budget)
    return ranking_of(plant, order, radius, delay).choose(count, budget, costs)


def ranking_of(
    subject: Plant | Design, order: int, radius: int | None, delay: int | None
) -> LinkRanking | LinkRedesign:
    """The ranking for a user's arguments."""
    if not isinstance(subject, Design):
        require_plant(subject)
        if has_exact_ranking(subject, delay):
            return LinkRanking.of(subject, order, radius)
    if radius is not None or order != DEFAULT_ORDER:
        raise InputError("These links are ranked for a fixed structure, which has no `order` or `radius`.")
    return LinkRedesign(
        subject if isinstance(subject, Design) else synthesize(subject, H2(), structure="filters"), delay
    )
