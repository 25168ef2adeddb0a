"""The dense model that stands in for a sparse plant while a controller is sought."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from weakref import WeakKeyDictionary

import numpy as np

from spatialregret._arrays import ComplexArray, IntArray, frozen
from spatialregret.analysis.descriptor.poles import LISTED_MODES, searched_band
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.model.channel import PERFORMANCE, Channel
from spatialregret.model.descriptor_plant import DescriptorPlant, is_sparse
from spatialregret.model.plant import Plant
from spatialregret.model.transfer import Matrices
from spatialregret.numerics.descriptor.discs import Band, growing_modes, weak_modes
from spatialregret.numerics.descriptor.projection import ACCURACY, SAME_POLE, projected
from spatialregret.numerics.descriptor.snapshots import Part
from spatialregret.numerics.threads import one_thread

_log = logging.getLogger(__name__)

# A part of the open loop that a model must keep, as its rows and columns in the plant's descriptor.
Need = tuple[tuple[int, ...], tuple[int, ...]]

_BUSY_GRID = 1.5, 30.0  # rad/s, from the slowest inter-area mode to the fastest local one
_AROUND_WEAK_MODES = 2.0
_ABOVE_SLOWEST = 30.0  # without oscillations. Far above that, diffusion lets next to nothing through
_ROUGH = 30 * ACCURACY

_models = WeakKeyDictionary[Descriptor, dict[frozenset[Need], Matrices]]()
_poles = WeakKeyDictionary[Descriptor, ComplexArray]()
_plants = WeakKeyDictionary[Plant, dict[frozenset[Need], Plant]]()


def reduced_plant(plant: Plant, channels: Iterable[Channel] = ()) -> Plant:
    """One that keeps the loop, what a controller does to w and z, and these channels. It is kept.

    Any other plant than a sparse one stands for itself.
    """
    if not is_sparse(plant):
        return plant
    usual = _usual_needs(plant)
    further = frozenset(filter(None, (need_of(plant, each) for each in channels))) - set(usual)
    models = _models.setdefault(plant.descriptor, {})
    key = next((each for each in models if each >= further), further)  # the first, so that it never changes
    if key not in models:
        models[key] = _reduced_model(plant, [*usual, *sorted(key)])
    return reduced_plant_for(plant, key)


def reduced_plant_for(plant: DescriptorPlant, needs: frozenset[Need]) -> Plant:
    """That of one of the `reduced_models`."""
    plants = _plants.setdefault(plant, {})
    if needs not in plants:
        plants[needs] = plant.with_model(_models[plant.descriptor][needs])
    return plants[needs]


def hidden_growth(plant: Plant) -> complex | None:
    """A growing pole of a sparse plant, in 1/s, that its reduced model lacks. No controller reaches it."""
    if not is_sparse(plant):
        return None
    if not len(growing := growing_modes(plant.loop_descriptor, searched_band(plant))):
        return None
    known = list(reduced_poles(plant))
    for pole in growing:
        distances = np.abs(np.array(known) / pole - 1)
        if not distances.min(initial=1.0) < SAME_POLE:
            return complex(pole)
        del known[distances.argmin()]
    return None


def reduced_poles(plant: DescriptorPlant) -> ComplexArray:
    """Those of the first reduced model, in 1/s. They are kept."""
    if plant.descriptor not in _poles:
        reduced_plant(plant)
        A = next(iter(reduced_models(plant).values()))[0]
        _poles[plant.descriptor] = frozen(np.linalg.eigvals(A).astype(complex))
    return _poles[plant.descriptor]


def reduced_models(plant: DescriptorPlant) -> Mapping[frozenset[Need], Matrices]:
    """Those that have been made, in continuous time, by their further needs."""
    return _models.get(plant.descriptor, {})


def keep_reduced_models(plant: DescriptorPlant, models: Mapping[frozenset[Need], Matrices]) -> None:
    """Use these, which were made for the same equations."""
    _models[plant.descriptor] = dict(models)


def open_rows_and_columns(plant: DescriptorPlant, channel: Channel) -> tuple[IntArray, IntArray]:
    """A channel's outputs that are not y or u, and its inputs that are in w, in the plant's descriptor."""
    rows, columns = channel.rows(plant), channel.columns(plant)
    w, m, z, p = map(plant.count, "wuzy")
    monitors = rows[rows >= z + 2 * (m + p)] - 2 * m - p
    return np.union1d(rows[rows < z], monitors), np.unique(columns[columns < w])


def need_of(plant: DescriptorPlant, channel: Channel) -> Need | None:
    """``None`` for a channel that depends only on the plant from u to y."""
    rows, columns = open_rows_and_columns(plant, channel)
    if not len(rows) + len(columns):
        return None
    rows, columns = (
        each if len(each) else plant.positions(own) for each, own in ((rows, "y"), (columns, "u"))
    )
    return tuple(rows.tolist()), tuple(columns.tolist())


def descriptor_for(plant: DescriptorPlant, rows: Iterable[int]) -> Descriptor:
    """The smallest that has these outputs."""
    return (
        plant.loop_descriptor if max(rows, default=0) < plant.loop_descriptor.C.shape[0] else plant.descriptor
    )


def busy_band(plant: DescriptorPlant) -> Band:
    """Where its modes crowd, in rad/s."""
    if plant.machines is not None:
        return _BUSY_GRID
    rates = plant.descriptor.rates
    sizes = np.abs(weak_modes(plant.loop_descriptor, searched_band(plant), LISTED_MODES).poles[:LISTED_MODES])
    sizes = sizes if len(sizes) else np.array([min(rates.typical, _ABOVE_SLOWEST * rates.slowest)])
    return float(sizes.min() / _AROUND_WEAK_MODES), float(sizes.max() * _AROUND_WEAK_MODES)


def _usual_needs(plant: DescriptorPlant) -> list[Need]:
    channels = [PERFORMANCE, *([Channel(("load",), ("frequency",))] if plant.machines else [])]
    return [need for each in channels if (need := need_of(plant, each))]


def _reduced_model(plant: DescriptorPlant, needs: list[Need]) -> Matrices:
    system = descriptor_for(plant, (rows[-1] for rows, _ in needs))
    loop, parts = (
        Part(plant.positions("y"), plant.positions("u")),
        [Part(*map(np.array, each)) for each in needs],
    )
    _log.info("Making a reduced model of the plant's %s states, to design with.", f"{plant.count('x'):,}")
    with one_thread():
        growing = growing_modes(plant.loop_descriptor, searched_band(plant))
        A, B, C, error = projected(system, loop, parts, busy_band(plant), growing)
    _log.info("It has %d states, and is within %.1g of the plant wherever a controller acts.", len(A), error)
    if error > _ROUGH:
        _log.warning(
            "The reduced model is up to %.2g%% off, so a design may be far from its best, and a margin off "
            "as much. With `matrices='dense'` nothing is reduced.",
            100 * error,
        )
    if not len(A):  # a plant needs a state
        A, B, C = -np.full((1, 1), system.rates.typical), np.zeros((1, B.shape[1])), np.zeros((len(C), 1))
    return A, B, C, (system.D + system.hidden_direct).toarray()
