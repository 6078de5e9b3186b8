"""Transposing groups by counting. Only the new groups are sorted, and the members of hubs."""

from dataclasses import replace

import numpy as np

from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import Strip
from coblock._backends.groups import COUNT, LAYER, SIZE, Groups, batches, offsets
from coblock._backends.portable.grouping import arranged
from coblock._base.types import Array

SLOTS_AN_EDGE = 4  # past this, only the slots that have edges get a counter, which takes a sort
LONGEST_RANKED = 1024  # members that are put in order by comparing each with all others
_MEMBER_BITS = 31


def transposed(device: Device, groups: Groups) -> Groups:
    """The same edges, with owners and members changing places. Layers may come in any order."""
    if not groups.n_edges:
        return replace(groups, shape=groups.shape.transposed)
    xp, n = device.xp, groups.shape.n_members
    layers, places = np.unique(groups.runs[:, LAYER], return_inverse=True)
    strip = Strip(device, replace(groups, runs=np.column_stack([places, groups.runs[:, SIZE:]])))
    keys, n_slots = None, len(layers) * n
    if n_slots > SLOTS_AN_EDGE * groups.n_edges:
        keys, n_slots = (strip.edge_layers() * n + groups.members).evaluated(), groups.n_edges
        keys.sort()
    slots_of_edges = groups.members, n, keys, n_slots
    counts = xp.zeros(n_slots, dtype=np.int32)
    strip.each_edge("count_slots")(*slots_of_edges, counts)

    def numbers(slots: Array) -> Array:
        return xp.formula(slots) if keys is None else xp.take(keys, xp.formula(slots))

    slots = xp.nonzero(counts)[0]
    order, runs = arranged(device, numbers(slots) // n, xp.take(counts, xp.formula(slots)))
    runs[:, LAYER] = layers[runs[:, LAYER]]
    slots = xp.take(slots, order)
    sizes = xp.take(counts, xp.formula(slots))
    starts = (xp.cumulative_sum(sizes) - sizes).written(xp.empty(n_slots, np.int64), places=slots)
    owners = xp.astype(numbers(slots) % n, np.int32).evaluated()
    swapped = Groups(groups.shape.transposed, runs, owners, *_room(device, groups))
    move = strip.each_edge("move_edges", strip.weight_type)
    move(*slots_of_edges, groups.owners, groups.weights, starts, swapped.members, swapped.weights)
    return _in_order(device, swapped)


def _in_order(device: Device, groups: Groups) -> Groups:
    """Sort each group's members, so that sums do not depend on the threads' timing."""
    strip, (members, weights) = Strip(device, groups), _room(device, groups)
    sizes, counts = groups.runs[:, SIZE], groups.runs[:, COUNT]
    is_hub = sizes > LONGEST_RANKED
    steps = int(np.average(np.where(is_hub, 1, sizes), weights=sizes * counts))
    order = strip.each_edge("order_members", strip.weight_type, steps=16 + steps)
    order(groups.members, groups.weights, LONGEST_RANKED, members, weights)
    groups = replace(groups, members=members, weights=weights)
    if is_hub.any():
        # The edges of other groups that come before each hub.
        skipped = np.cumsum(np.where(is_hub, 0, sizes * counts))[is_hub].repeat(counts[is_hub])
        sizes = sizes[is_hub].repeat(counts[is_hub])
        before = offsets(sizes)
        for batch in batches(sizes, device.batch_edges):
            ends, shifts = sizes[batch].cumsum(), skipped[batch] + before[batch.start]
            _sort_hubs(device, groups, int(ends[-1]), *device.uploaded(ends, shifts))
    return groups


def _sort_hubs(device: Device, groups: Groups, n_edges: int, ends: Array, shifts: Array) -> None:
    """Sort the members of large groups in place.

    In the concatenated list of their edges, `ends` delimit the groups, and `shifts` map positions
    to those in `groups`.
    """
    xp = device.xp
    hubs = xp.searchsorted(ends, xp.positions(n_edges), side="right")
    places = (xp.take(shifts, hubs) + xp.positions(n_edges)).evaluated()
    keys = (hubs << _MEMBER_BITS | xp.take(groups.members, xp.formula(places))).evaluated()
    sources = xp.take(places, keys.argsort())
    for array in (groups.members, groups.weights):
        if array is not None:
            xp.formula(xp.take(array, sources)).written(array, places=places)


def _room(device: Device, groups: Groups) -> tuple[Array, Array | None]:
    """Empty arrays for as many members and weights as `groups` has."""
    xp, weights = device.xp, groups.weights
    members = xp.empty(groups.n_edges, np.int32)
    return members, None if weights is None else xp.empty(groups.n_edges, weights.dtype)
