"""Finds the infected compartments, and the flows that make new infections, from the flows alone."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from compartmentc.analysis.field import Field
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Delayed
from compartmentc.ir.system import Flow, State, System

_PROBES = 12
_MOST_PROBED_NUMBERS = 2_000_000

Links = dict[str, set[str]]


class Route(NamedTuple):
    """A flow by the names of its states. `drivers` are other states that raise its rate; it may run without them."""

    name: str
    origins: set[str]
    targets: set[str]
    drivers: set[str]
    runs_alone: bool


class Infection(NamedTuple):
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]
    flows: tuple[str, ...]
    routes: list[Route]

    @property
    def moves(self) -> Links:
        return links((route.origins, route.targets) for route in self.routes)


def links(pairs: Iterable[tuple[set[str], set[str]]]) -> Links:
    found: Links = defaultdict(set)
    for origins, targets in pairs:
        for origin in origins:
            found[origin] |= targets
    return found


def reached(starts: Iterable[str], onward: Links) -> set[str]:
    found = set(starts)
    pending = list(found)
    while pending:
        new = onward.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def find_infection(field: Field) -> Infection | None:
    """A flow infects if another compartment drives it, and its target leads on to that compartment."""
    system = field.written
    routes = _with_pathogens_as_drivers(system, [_route(field, flow) for flow in system.flows])
    merged = _merged(routes)
    infected = set(system.infected) or _inferred(merged, _progressions(field, merged)) or _inferred(merged, [])
    entries = [route for route in routes if route.targets & infected and not route.origins & infected]
    susceptible = {origin for route in entries for origin in route.origins}
    if not (susceptible or system.infected):
        return None
    # An inflow to a host compartment is infection at birth. One to any other is shedding, which is a transition.
    moves = links((route.origins, route.targets) for route in routes)
    hosts = reached(susceptible, moves) if susceptible else infected
    flows = tuple(route.name for route in entries if route.targets & hosts)
    return Infection(tuple(system.in_order(infected)), tuple(system.in_order(susceptible)), flows, routes)


def _with_pathogens_as_drivers(system: System, routes: list[Route]) -> list[Route]:
    """In `T + V -> I` the virion is used up, but it is the cell that becomes infected. A pathogen is what is shed."""
    shed = {name for route in routes if route.drivers and not route.origins for name in route.targets - route.drivers}
    shed.update(state.name for flow in system.flows for state, count in flow.changes.items() if count > 1)
    return [
        route._replace(origins=route.origins - shed, drivers=route.drivers | used, runs_alone=False)
        if (used := route.origins & shed) and route.origins - shed
        else route
        for route in routes
    ]


def _merged(routes: list[Route]) -> list[Route]:
    """Two flows from S to I count as one with the sum of their rates."""
    by_ends: dict[object, Route] = {}
    for route in routes:
        ends = (frozenset(route.origins), frozenset(route.targets)) if route.origins else route.name
        other = by_ends.get(ends, route)
        by_ends[ends] = route._replace(
            drivers=route.drivers | other.drivers, runs_alone=route.runs_alone or other.runs_alone
        )
    return list(by_ends.values())


def _progressions(field: Field, routes: list[Route]) -> list[Route]:
    """A driven flow that also runs alone may be progression with reinfection, or else infection with imports.

    It is progression if an infection leads to its origin, and people are neither born there nor mostly there at first.
    """
    driven = [route for route in routes if route.origins and route.drivers]
    moves = links((route.origins, route.targets) for route in routes)
    either_way = links((route.origins | route.targets,) * 2 for route in routes)
    after_infection = reached({name for route in driven if not route.runs_alone for name in route.targets}, moves)
    born = {name for route in routes if not route.origins for name in route.targets}

    def is_home(name: str) -> bool:
        sizes = {other: field.y0[field.places(other)].sum() for other in reached([name], either_way)}
        return name in born or sizes[name] == max(sizes.values())

    return [r for r in driven if r.runs_alone and r.origins <= after_infection and not any(map(is_home, r.origins))]


def _inferred(routes: list[Route], progressions: list[Route]) -> set[str]:
    driven = [route for route in routes if route.origins and route.targets and route.drivers]
    steps = [
        (route.origins or route.drivers, route.targets)
        for route in routes
        if route not in driven or route in progressions
    ]
    onward, backward = links(steps), links((targets, origins) for origins, targets in steps)
    spreading = driven
    while True:
        ahead = reached({name for route in spreading for name in route.targets}, onward)
        infected = ahead & reached({name for route in spreading for name in route.drivers}, backward)
        kept = [route for route in spreading if route.targets & infected and route.drivers & infected]
        if len(kept) == len(spreading):
            return infected if any(route.origins - infected for route in kept) else set()
        spreading = kept


def _route(field: Field, flow: Flow) -> Route:
    net: dict[str, float] = defaultdict(float)
    for state, count in flow.changes.items():
        net[state.name] += count
    origins, targets = ({name for name, count in net.items() if count * sign > 0} for sign in (-1, 1))
    system = field.written
    names = system.in_order(system.above_the_line(flow.value) | {each.name for each in system.variables})
    used = [each for name in names if isinstance(each := system.definitions[name], State)]
    if targets and origins.isdisjoint(names):
        origins = _left_earlier(field, flow) or origins
    drivers, runs_alone = _drivers(field, flow, origins, used) if targets else (set(), True)
    return Route(flow.name, origins, targets, drivers, runs_alone)


def _left_earlier(field: Field, flow: Flow) -> set[str]:
    """Those who arrive at the rate `q*beta*S(t - T)*I(t - T)` come from S, which another flow takes them out of."""
    system = field.delayed
    if not (system and any(isinstance(node, Delayed) for node in system.nodes_under([flow.ref]))):
        return set()
    compartments = {each.name for each in system.compartments}
    read = system.above_the_line(flow.ref) & compartments
    alike = [f for f in system.flows if len(read) > 1 and system.above_the_line(f.ref) & compartments == read]
    return {end.name for each in alike for end, change in each.changes.items() if change < 0} & read


def _drivers(field: Field, flow: Flow, origins: set[str], used: list[State]) -> tuple[set[str], bool]:
    """Those that raise the rate when they alone are added to the origins. No parameter is 0 in this test."""
    # A variable that starts away from 0 is a setting, such as a level of contact.
    settings = [each.name for each in used if not each.is_compartment and field.y0[field.places(each.name)].any()]
    candidates = [each.name for each in used if each.name not in origins and each.name not in settings]
    if not candidates:
        return set(), True
    count = int(np.clip(_MOST_PROBED_NUMBERS // (field.size * len(candidates)), 1, _PROBES))
    random = np.random.default_rng(0)
    sizes = field.scale * np.geomspace(1, 1e-4, count)[:, np.newaxis]
    base, p = np.zeros((count, field.size)), np.where(field.p == 0, 0.37, field.p)
    base[:, field.places(*origins)] = sizes
    base[:, field.places(*settings)] = field.y0[field.places(*settings)]
    flowing = field.written.follows_flowing_state
    for name in (name for name in candidates if name not in flowing):
        base[:, field.places(name)] = 0.37
    t = field.t + np.append(0, 10 ** random.uniform(-1, 3, count - 1))

    def rate_with(name: str | None) -> np.ndarray:
        y = base.copy()
        y[:, field.places(*filter(None, [name]))] = 0.3 * sizes
        return Evaluator(field.system, t, y, p)(flow.ref)

    alone = rate_with(None)
    with np.errstate(all="ignore"):
        found = {name for name in candidates if name in flowing and (rate_with(name) > alone + 1e-9 * abs(alone)).any()}
    return found, bool((alone > 0).any())
