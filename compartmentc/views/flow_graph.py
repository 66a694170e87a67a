"""A model's compartments and flows as a graph, and that graph as DOT and Mermaid text."""

from collections import defaultdict
from collections.abc import Set
from typing import NamedTuple

from compartmentc.diagnostics import shortened
from compartmentc.diagnostics.record import printable
from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.expressions import ONE, Applied, Delayed, Expr, Product, Ref
from compartmentc.ir.system import Event, Flow, Let, System
from compartmentc.ir.text import Printer
from compartmentc.language.unparse import written_rate
from compartmentc.views import latex, own_functions

_LONGEST_RATE, _LONGEST_IN_KEY, _LONGEST_WORDS = 36, 140, 90


class Label(NamedTuple):
    plain: str
    latex: str
    names: Set[str] = frozenset()


class Arrow(NamedTuple):
    """By net changes, so `P -> 2 P` is an inflow. One that only moves within a compartment has it at both ends."""

    origins: tuple[str, ...]
    targets: tuple[str, ...]
    label: Label
    is_event: bool
    # Compartments of another population that its rate grows with, such as the vectors that infect a host.
    drivers: tuple[str, ...] = ()
    # A rate that is too long for the arrow, where the flow's name stands for it.
    rate: Label | None = None


class Graph(NamedTuple):
    """`captions` are the spec's labels for compartments, and `key` has those for the other names on the arrows."""

    boxes: dict[str, Label]
    arrows: list[Arrow]
    captions: dict[str, str]
    key: list[tuple[Label, str]]


@deep_recursion()
def flow_graph(system: System) -> Graph:
    boxes, functions, system = {}, system.functions, system.as_written
    for state in system.compartments:
        groups = [index.group.name for index in state.indices]
        plain = state.name + (f"[{', '.join(groups)}]" if groups else "")
        boxes[state.name] = Label(plain, latex.symbol(state.name, list(map(latex.symbol, groups))))
    arrows = [_arrow(system, flow, None) for flow in system.transfers]
    # A list of times gives one event for each, and those share their arrows.
    events = {event.span or id(event): event for event in system.events}.values()
    arrows += [_arrow(system, move, each) for each in events for move in each.actions if isinstance(move, Flow)]
    population = {name: {name} for name in boxes}
    for arrow in arrows:
        ends = [*arrow.origins, *arrow.targets]
        for name in ends[1:]:
            if population[name] is not population[ends[0]]:
                smaller, larger = sorted((population[name], population[ends[0]]), key=len)
                larger |= smaller
                population.update(dict.fromkeys(smaller, larger))
    feeders = {each.name for flow in system.transfers for each in _feeders(system, flow)}
    for k, (flow, arrow) in enumerate(zip(system.transfers, arrows, strict=False)):
        if flow.name in feeders and arrow.label.latex != latex.text(flow.name):
            arrows[k] = arrow = arrow._replace(label=_headed(flow.name, arrow.label))
        if arrow.targets and arrow.origins != arrow.targets:
            origins = {term.state.name for each in _feeders(system, flow) for term in each.origins}
            sources = origins or system.above_the_line(flow.value)
            others = (sources & boxes.keys()) - population[arrow.targets[0]]
            arrows[k] = arrow._replace(drivers=tuple(system.in_order(others)))
    arrows = [arrow for arrow in arrows if arrow.origins or arrow.targets]
    shown = {name for arrow in arrows for name in (arrow.rate or arrow.label).names} - boxes.keys()
    words = {name: shortened(printable(label), _LONGEST_WORDS) for name, label in system.labels}
    key = [(Label(name, latex.symbol(name)), words[name]) for name in words if name in shown]
    show = Printer(system.definitions, brief=True)
    for let in _lets_with_lags(system, shown):
        about = shortened(printable(show(let.value)), _LONGEST_IN_KEY)
        key.append((Label(let.name, latex.symbol(let.name)), about))
        shown |= _names_in(let.value)
    for noise in system.noises:
        about = f"{noise.kind} white noise of intensity {shortened(show(noise.sd))}"
        key = [each for each in key if each[0].plain != noise.name]
        about = f"{words[noise.name]}, {about}" if noise.name in words else about
        key.append((Label(noise.name, latex.symbol(noise.name)), about))
    for function in reversed(functions):
        if function.name in shown:
            call, body = own_functions.sides(function, show)
            label = Label(call, own_functions.latex_sides(function, latex.LatexPrinter(system, inline=True), show)[0])
            key.append((label, shortened(printable(body), _LONGEST_IN_KEY)))
            shown |= _names_in(function.body) if function.body else set()
    return Graph(boxes, arrows, {name: words[name] for name in words if name in boxes}, key)


def _lets_with_lags(system: System, shown: Set[str]) -> list[Let]:
    """Those behind the names on the arrows, where a delay would otherwise not show."""
    used = [system.definitions[name].ref for name in system.in_order(shown)] if system.delayed else []
    lets = [each for each in system.needed_by(used, (Let,)) if isinstance(each, Let)]
    lagged = system.following(let.name for let in lets if any(isinstance(node, Delayed) for node in let.value.walk()))
    return [let for let in reversed(lets) if let.name in lagged]


def _names_in(expr: Expr) -> Set[str]:
    return expr.names | {node.function for node in expr.walk() if isinstance(node, Applied)}


def _label(system: System, *parts: str | Expr) -> Label:
    """Words and formulas in turn."""
    plain, typeset = Printer(system.definitions, brief=True), latex.LatexPrinter(system, inline=True)
    return Label(
        "".join(each if isinstance(each, str) else plain(each) for each in parts),
        "".join(latex.text(each) if isinstance(each, str) else typeset(each) for each in parts),
        frozenset().union(*(_names_in(each) for each in parts if not isinstance(each, str))),
    )


def _joined(*labels: Label) -> Label:
    plain, typeset, names = zip(*labels, strict=True)
    return Label("".join(plain), "".join(typeset), frozenset().union(*names))


def _headed(heading: str, label: Label) -> Label:
    return Label(f"{heading}: {label.plain}", latex.text(f"{heading}: ") + label.latex, label.names)


def _feeders(system: System, flow: Flow) -> list[Flow]:
    """The flows of which an inflow is a share. It comes from their origins, whatever else decides the share."""
    factors = flow.value.factors if isinstance(flow.value, Product) else (flow.value,)
    read = [system.definitions.get(each.name) for each in factors if isinstance(each, Ref) and not flow.origins]
    return [each for each in read if isinstance(each, Flow)]


def _arrow(system: System, flow: Flow, event: Event | None) -> Arrow:
    net: dict[str, float] = defaultdict(float)
    for state, count in flow.changes.items():
        net[state.name] += count
    origins, targets = (tuple(name for name, count in net.items() if count * sign > 0) for sign in (-1, 1))
    if not origins and not targets:
        origins = targets = tuple(net)[:1]
    if flow.stages > 1 or flow.is_exact:
        share: list[str | Expr] = ["share ", flow.share, ", "] if flow.share != ONE else []
        stages = [f" in {flow.stages} stages"] * (flow.stages > 1)
        label = _label(system, *share, "after exactly " if flow.is_exact else "after ", flow.wait, *stages)
        return Arrow(origins, targets, label, False)
    label, in_key = _label(system, written_rate(flow)), None
    if len(label.plain) > _LONGEST_RATE or r"\sum" in label.latex:
        name = "event" if event else flow.name
        in_key = None if event or len(label.plain) > _LONGEST_IN_KEY else label
        label = Label(label.plain if len(label.plain) <= _LONGEST_RATE else name, latex.text(name))
    if event:
        timing = [part for pair in ((" delayed by ", event.delay), (" until ", event.last)) if pair[1] for part in pair]
        heading = _label(system, "event", *filter(None, timing))
        label = heading if label.plain == "event" else _joined(heading, _label(system, ": "), label)
    return Arrow(origins, targets, label, bool(event), rate=in_key)


def _links(graph: Graph) -> tuple[list[str], list[tuple[str, str, str, bool]]]:
    """Nodes are numbered, since a name might be a keyword. Points stand for the outside, and where arrows join."""
    ids = {name: f"c{k}" for k, name in enumerate(graph.boxes)}
    points, links = [], []
    for k, (origins, targets, label, is_event, drivers, _) in enumerate(graph.arrows):
        links += [(ids[name], ids[targets[0]], "", True) for name in drivers]
        if len(origins) == len(targets) == 1:
            links.append((ids[origins[0]], ids[targets[0]], label.plain, is_event))
            continue
        points.append(f"p{k}")
        ends = [(ids[name], f"p{k}") for name in origins] + [(f"p{k}", ids[name]) for name in targets]
        links += [(*pair, label.plain if pair is ends[-1] else "", is_event) for pair in ends]
    return points, links


def _box_lines(graph: Graph) -> list[list[str]]:
    return [[label.plain, *filter(None, [graph.captions.get(name)])] for name, label in graph.boxes.items()]


def _key_lines(graph: Graph) -> list[str]:
    rates = [(each.label, each.rate.plain) for each in graph.arrows if each.rate]
    return [f"{label.plain}: {words}" for label, words in (*rates, *graph.key) if label.plain != words]


def as_dot(graph: Graph) -> str:
    def quoted(*rows: str) -> str:
        escaped = (printable(row).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for row in rows)
        return '"' + "\\n".join(escaped) + '"'

    points, links = _links(graph)
    lines = ["rankdir=LR", 'node [shape=box, style="rounded"]']
    if key := _key_lines(graph):
        lines.append(f"label={quoted(*key)}")
    lines += [f"c{k} [label={quoted(*rows)}]" for k, rows in enumerate(_box_lines(graph))]
    lines += [f"{point} [shape=point]" for point in points]
    lines += [f"{a} -> {b} [label={quoted(label)}{', style=dashed' * dashed}]" for a, b, label, dashed in links]
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def as_mermaid(graph: Graph) -> str:
    def escaped(words: str) -> str:
        text = printable(words).replace("*", "·")  # between stars, Mermaid sets text in italics
        return "".join(c if c.isalnum() or c in " +-·/()[],.=^" else f"#{ord(c)};" for c in text)

    def quoted(*rows: str) -> str:
        return '"' + "<br>".join(map(escaped, rows)) + '"'

    points, links = _links(graph)
    lines = [f"c{k}[{quoted(*rows)}]" for k, rows in enumerate(_box_lines(graph))]
    if key := _key_lines(graph):
        lines += [f"key[{quoted(*key)}]", "style key fill:none,stroke:none"]
    lines += [f'{point}((" "))' for point in points]
    for a, b, label, dashed in links:
        lines.append(f"{a} {'-.->' if dashed else '-->'}{f'|{quoted(label)}|' if label else ''} {b}")
    return "flowchart LR\n" + "".join(f"  {line}\n" for line in lines)
