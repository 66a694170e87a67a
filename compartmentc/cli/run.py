"""compartmentc run"""

import sys

from compartmentc.cli import flags
from compartmentc.cli.reporting import reader_may_leave, wrong_call
from compartmentc.cli.spec_files import read_spec
from compartmentc.diagnostics import OptionError


def run(
    spec_file: flags.SpecFile,
    until: flags.Until = None,
    start: flags.Start = None,
    every: flags.Every = None,
    method: flags.Method = None,
    dt: flags.Step = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    engine: flags.Engine = None,
    settings: flags.Settings = None,
    columns: flags.Columns = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    log: flags.Log = False,
    as_json: flags.Json = False,
) -> None:
    """Run a model, and print each compartment's final value and peak. A flag beats the spec's `simulate` line."""
    from compartmentc.cli.run_summary import print_json, print_summary
    from compartmentc.simulation.columns import elements, read_columns, usual_summary
    from compartmentc.simulation.result import Result
    from compartmentc.simulation.simulator import Simulator
    from compartmentc.simulation.trajectory import Trajectory

    values = flags.values_in(settings)
    flags.check_outputs([spec_file], as_json, output=output)
    flags.check_plot(plot, log)
    spec = read_spec(spec_file)
    simulator = Simulator(spec)
    outputs = read_columns(spec.system, simulator.reader, columns)
    begin = simulator.start_from(values)
    options = {"start": start, "until": until, "every": every, "method": method, "dt": dt, "rtol": rtol, "atol": atol}
    try:
        plan = simulator.plan({**options, "engine": engine})
    except OptionError as error:
        raise wrong_call(error) from None

    totals = usual_summary(spec.system)
    reported = [] if output == "-" else totals if columns is None else [e for each in outputs for e in elements(each)]
    if as_json:
        reported = list({each.text: each for each in totals + reported}.values())
    trajectory = Trajectory(simulator, plan, begin, outputs, reported)
    if output:
        with reader_may_leave():
            Result(trajectory).to_csv(sys.stdout if output == "-" else output, columns)
    if plot:
        Result(trajectory).plot(columns, log=log, file=plot)
    if as_json:
        print_json(trajectory, reported)
    elif output != "-":
        print_summary(trajectory, reported)
        for path in filter(None, (output, plot)):
            print(f"wrote {path}")
