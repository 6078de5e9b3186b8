"""Turning groups round by counting. Only the new groups are sorted, and the members of hubs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import Strip
from coblock._backends.groups import LAYER, SIZE, Groups
from coblock._backends.portable import grouping
from coblock._base.types import Array, HostArray

SLOTS_AN_EDGE = 8  # counting visits every node in every layer; past this, sorting is faster
LONGEST_RANKED = 1024  # members that are put in order by comparing each with all others


def transposed(device: Device, groups: Groups) -> Groups:
    """The same edges, with owners and members changing places. Layers may come in any order."""
    xp, n = device.xp, groups.shape.n_members
    layers, places = np.unique(groups.runs[:, LAYER], return_inverse=True)
    if len(layers) * n >= SLOTS_AN_EDGE * groups.n_edges:
        return grouping.transposed_at_once(device, groups)
    runs = groups.runs.copy()
    runs[:, LAYER] = places
    strip = Strip(device, replace(groups, runs=runs))
    counts = xp.zeros(len(layers) * n, dtype=xp.int32)
    strip.each_edge("count_slots")(groups.members, n, counts)

    slots = xp.nonzero(counts)[0]
    sizes = counts[slots]
    order, runs = grouping.arranged(device, slots // n, sizes)
    runs[:, LAYER] = layers[runs[:, LAYER]]
    slots = slots[order]
    sizes = sizes[order]
    starts = xp.empty(counts.shape, dtype=xp.int64)
    starts[slots] = device.ends(sizes) - sizes
    owners = xp.astype(slots % n, xp.int32)
    turned = Groups(groups.shape.transposed, runs, owners, *_room(device, groups))
    move = strip.each_edge("move_edges", strip.weight_type)
    move(groups.owners, groups.members, groups.weights, n, starts, turned.members, turned.weights)
    return _in_order(device, turned)


def _in_order(device: Device, groups: Groups) -> Groups:
    """With each group's members rising, so that sums do not depend on the threads' timing."""
    strip, (members, weights) = Strip(device, groups), _room(device, groups)
    steps = min(strip.longest, LONGEST_RANKED)
    order = strip.each_edge("order_members", strip.weight_type, steps=steps)
    order(groups.members, groups.weights, LONGEST_RANKED, members, weights)
    groups = replace(groups, members=members, weights=weights)
    for first, last in groups.group_offsets[_stretches(groups.runs[:, SIZE] > LONGEST_RANKED)]:
        for hubs in groups.between(int(first), int(last)).parts(device.batch_edges):
            _sort_members(device, hubs)
    return groups


def _sort_members(device: Device, groups: Groups) -> None:
    xp = device.xp
    sizes = grouping.per_group(device, groups, groups.runs[:, SIZE])
    keys = device.repeat(xp.arange(groups.n_groups, dtype=xp.int64) << 31, sizes, groups.n_edges)
    keys |= groups.members
    if groups.weights is None:
        keys = device.sort(keys)
    else:
        keys, groups.weights[...] = device.sort_with(keys, groups.weights)
    groups.members[...] = keys & (2**31 - 1)


def _stretches(is_chosen: HostArray) -> HostArray:
    """(n, 2): where each stretch of chosen items starts and stops."""
    return np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2)


def _room(device: Device, groups: Groups) -> tuple[Array, Array | None]:
    """For as many members and weights."""
    xp, weights = device.xp, groups.weights
    members = xp.empty(groups.n_edges, dtype=xp.int32)
    return members, None if weights is None else xp.empty(groups.n_edges, dtype=weights.dtype)
