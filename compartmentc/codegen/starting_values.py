"""The bodies of `parameters` and `initial_state`."""

from compartmentc.codegen import literals
from compartmentc.codegen.body import Body
from compartmentc.ir.expressions import Add, Expr, Neg, Number, Product, Ref, Sum, Table
from compartmentc.ir.groups import subscripts_of
from compartmentc.ir.system import Definition, Flow, Let, Parameter, State


def parameters_body(body: Body) -> str:
    parameters = body.system.parameters
    for definition in body.system.needed_by([each.ref for each in parameters], (Parameter, Let)):
        _compute(body, definition)
    _return_array(body, [body.names.of(each.name) for each in parameters], any(each.indices for each in parameters))
    return body.text()


def initial_state_body(body: Body, n_added: int) -> str:
    """Delays add states of their own, which the solver fills in."""
    states = body.system.states
    needed = body.system.needed_by([each.ref for each in states], (State, Let, Flow))
    if any("t" in definition.value.names for definition in needed):
        body.line("t = np.float64(start)")
    if any(isinstance(definition, Parameter) for definition in needed):
        body.line("p = parameters(values)")
        body.read_arguments(needed, (Parameter,))
    for definition in needed:
        if not isinstance(definition, Parameter):
            _compute(body, definition)
    stages = {flow.origins[0].state.name: flow.stages for flow in body.system.flows if flow.stages > 1}
    items = [
        f"{body.show.shared.helper('_in_first_stage')}({body.names.of(each.name)}, {stages[each.name]})"
        if each.name in stages
        else body.names.of(each.name)
        for each in states
    ]
    items += [f"np.zeros({n_added})"] * bool(n_added)
    _return_array(body, items, bool(stages or n_added) or any(each.indices for each in states))
    return body.text()


def _compute(body: Body, definition: Definition) -> None:
    name, value = body.names.of(definition.name), definition.value
    body.show.owner = name
    is_settable = isinstance(definition, Parameter | State)
    if isinstance(definition, Parameter) and definition.required:
        default = "None"
    elif is_settable and isinstance(value, Table) and value.axes == definition.indices:
        default = body.show.table_name(value)
    elif is_settable and not value.indices and not isinstance(value, Sum):
        default = body.show(value)
    elif is_settable and all(_suits_whole_arrays(body, node, definition) for node in value.walk()):
        default = body.show(_without_subscripts(value))
    else:
        body.allocate(definition)
        body.define(definition)
        default = name
    if is_settable:
        shape = f", {definition.shape}" if definition.indices else ""
        body.statement(f"{name} =", f"_value(values, {literals.string(definition.name)}, {default}{shape})")


def _suits_whole_arrays(body: Body, node: Expr, definition: Definition) -> bool:
    """These functions always run as plain Python, where a loop over a large group is slow."""
    match node:
        case Ref(_, subscripts):
            return subscripts in ((), subscripts_of(definition.indices))
        case Product(_, divisors):
            # `_ratio`, which divides by a population, takes single numbers.
            return not any(map(body.show.is_population, divisors))
    return isinstance(node, Number | Neg | Add)


def _without_subscripts(expr: Expr) -> Expr:
    return Ref(expr.name) if isinstance(expr, Ref) else expr.map(_without_subscripts)


def _return_array(body: Body, items: list[str], has_arrays: bool) -> None:
    function = body.show.shared.helper("_flat") if has_arrays else "np.array"
    body.line(f"return {function}({literals.sequence(items, '[]', 4)})")
