"""`heatloop steady`, `simulate` and `compare`."""

from __future__ import annotations

from argparse import Namespace

from ..components import SolverError
from ..formats import write_result
from ..network import Network
from ..solvers import compare, steady_state
from . import report
from .job import both_forms, load, prepare_output, run_settings, simulated


def steady(options: Namespace) -> None:
    net = load(options)
    prepare_output(options)
    _present(net, steady_state(net.assemble().reduce(), t=options.at), options)


def run(options: Namespace) -> None:
    net = load(options)
    prepare_output(options)
    try:
        result = simulated(net, options, options.names)
    except (SolverError, KeyboardInterrupt) as error:
        partial = getattr(error, "result", None)
        if options.out and partial is not None and len(partial.t):
            write_result(partial, options.out, options.names or None)
            print(f"wrote {options.out}, up to t = {report.shown(partial.t[-1], 's')}")
        raise
    start = "rest" if options.start == "rest" else "the steady state"
    print(f"Ran {report.shown(result.t[-1], 's')} from {start}, with {len(result.t):,} outputs.")
    _present(net, result, options)


def both(options: Namespace) -> None:
    net = load(options)
    print(compare(*both_forms(net, options), **run_settings(net, options)))


def _present(net: Network, result: report.Solved, options: Namespace) -> None:
    names = options.names
    if options.out:  # first, so that a closed pipe does not lose it
        write_result(result, options.out, names or None)
    print(report.variables(result, names) if names else report.overview(net, result))
    if options.out:
        print(f"wrote {options.out}")
