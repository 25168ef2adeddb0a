"""The cases that ship with ANDES."""

from functools import cache

import numpy as np

import spatialregret as sr
from spatialregret.power.engine import bundled_case

FILES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
    "ieee39": ("ieee39/ieee39_full.xlsx", None),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
    "nordic44": ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr"),
    "ei": ("ei/EI_33.xlsx", None),
    "gb": ("GBnetwork/GBnetwork.xlsx", None),
}


@cache
def grid(name, **options):
    model, dynamics = FILES[name]
    return sr.read_plant(
        bundled_case(model), **({"dynamics": bundled_case(dynamics)} if dynamics else {}), **options
    )


@cache
def oracle(name):
    """The centralized H2 controller that acts one sample late."""
    nodes = grid(name).nodes
    return sr.synthesize(
        grid(name), sr.H2(), graph=sr.Graph.from_delays(np.ones((len(nodes),) * 2), nodes), order=0
    )


def all_links(plant):
    return plant.graph.with_links((a, b, 3) for a in plant.nodes for b in plant.nodes if a != b)
