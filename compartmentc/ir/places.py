"""Where the elements of grouped names lie in flat arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartmentc.ir.expressions import Ref
from compartmentc.ir.groups import Indices, shape_of
from compartmentc.ir.system import Flow, System, total_size


def flat_places(system: System, ref: Ref, axes: Indices) -> NDArray[np.intp]:
    """For each element of `axes`, the place within the name's own array. Past a group's end, the nearest."""
    whole, shape = shape_of(axes), system.definitions[ref.name].shape
    grids = dict(zip(axes, np.indices(whole, sparse=True), strict=True))
    picks = [np.broadcast_to((grids[index] if index else 0) + offset, whole) for index, offset in ref.subscripts]
    return np.ravel(np.ravel_multi_index(picks, shape, mode="clip") if shape else np.zeros(whole, dtype=np.intp))


def is_inside(ref: Ref, axes: Indices) -> NDArray[np.bool_]:
    """For each element of `axes`, whether the shifts in `ref` stay within their groups."""
    grids = dict(zip(axes, np.indices(shape_of(axes), sparse=True), strict=True))
    inside = np.ones(shape_of(axes), dtype=bool)
    for index, offset in ref.subscripts:
        if index and offset:
            inside = inside & (grids[index] + offset >= 0) & (grids[index] + offset < index.group.size)
    return np.ravel(inside)


def ends_of(system: System, flow: Flow, state: Ref) -> NDArray[np.intp]:
    """For each element of the flow, where in `y` that end of it lies. Past a group's end the rate is 0."""
    return np.asarray(system.slices[state.name].start + flat_places(system, state, flow.indices))


def stoichiometry(system: System, flows: Iterable[Flow]) -> Any:
    """Sparse: states by the elements of all flows, with entries only for `flows`."""
    from scipy.sparse import coo_array

    places, counts = [np.empty((2, 0), dtype=int)], [np.empty(0, dtype=int)]
    for flow in flows:
        columns = np.r_[system.slices[flow.name]]
        for state, count in flow.changes.items():
            places.append(np.array([ends_of(system, flow, state), columns]))
            counts.append(np.full(flow.size, count))
    shape = total_size(system.states), total_size(system.flows)
    return coo_array((np.concatenate(counts), tuple(np.hstack(places))), shape=shape).tocsr()
