"""The Verbier day against pandapipes, EPANET and hand-written CasADi."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from by_hand import ByHand
from peers import Epanet, pandapipes_verbier, solve_pandapipes
from timing import agree, race, reference, show
from towns import controlled_verbier

from heatloop.examples import verbier
from heatloop.solvers import simulate, steady_state

RHO = verbier.WATER.density
SHARES = verbier.daily(1.0)(verbier.OUTPUTS)


def flows_of(result, tables):
    return np.array([result[f"{name}.q"] for name in tables["pipes"].pipe_id]).T


def day(model, tables, **options):
    return flows_of(simulate(model, t_eval=verbier.OUTPUTS, start="steady", **options), tables)


def prescribed(tables):
    peer = pandapipes_verbier(tables)
    solve_pandapipes(peer, 0.6)  # numba compiles
    (ours, flows), (theirs, masses) = race(
        3,
        lambda: day(verbier.build(tables).assemble().reduce(), tables),
        lambda: np.array([solve_pandapipes(peer, share) for share in SHARES]),
    )
    yield "Verbier day, from Python objects to every flow", f"{ours:.3f} s"
    yield "  pandapipes, 96 solves", f"{theirs:.2f} s, {theirs / ours:.1f} times ours"
    yield agree("the flows", RHO * flows, masses, 0.1, "kg/s")

    measured = {f"{name}.q": flow for name, _, _, flow in verbier.prescribed(tables)}
    dae = verbier.build(tables).assemble(inputs=list(measured))
    ode, static, scales = dae.reduce(), dae.reduce(inertia=False), itertools.count(1, 1e-9)

    def inputs(course):
        scale = next(scales)
        return {name: course(scale * flow) for name, flow in measured.items()}

    with tempfile.TemporaryDirectory() as folder:
        epanet = Epanet(tables, SHARES, Path(folder))
        (ours, flows), (theirs, volumes), (unreduced, _), (stepped, same) = race(
            10,
            lambda: day(ode, tables, inputs=inputs(verbier.daily)),
            epanet.run,
            lambda: day(dae, tables, inputs=inputs(verbier.daily)),
            lambda: day(static, tables, inputs=inputs(verbier.daily), step=900),
        )
    yield "The day again, with new inputs", f"{ours:.3f} s, {ours / theirs:.2f} times EPANET's"
    yield "  without inertia, in steps of 900 s", f"{stepped:.3f} s, {stepped / theirs:.2f} times"
    yield "  EPANET, 96 steady periods", f"{theirs:.3f} s"
    yield "  the DAE", f"{unreduced:.3f} s"
    yield agree("the flows", RHO * np.array([flows, same]), RHO * volumes, 0.1, "kg/s")

    (ours, flows), (theirs, masses) = race(
        10,
        lambda: flows_of(steady_state(ode, inputs=inputs(lambda flow: 0.6 * flow)), tables),
        lambda: solve_pandapipes(peer, 0.6),
    )
    yield "Verbier steady state again, with every flow", f"{1e3 * ours:.1f} ms"
    yield "  pandapipes", f"{1e3 * theirs:.1f} ms, {theirs / ours:.1f} times ours"
    yield agree("the flows", RHO * flows, masses, 0.05, "kg/s")


def controlled(tables):
    dae = controlled_verbier(tables).assemble()
    ode, by_hand = dae.reduce(), ByHand(tables)
    start = steady_state(ode)
    by_hand.start_at(start)

    def run(model):
        return flows_of(simulate(model, t_eval=verbier.OUTPUTS, start=start), tables)

    (ours, flows), (unreduced, _), (theirs, expected) = race(
        6, lambda: run(ode), lambda: run(dae), by_hand.run
    )
    yield "Verbier day with 151 PI loops", f"{ours:.3f} s, {ours / theirs:.2f} times by hand"
    yield "  the DAE", f"{unreduced:.3f} s, {unreduced / theirs:.2f} times by hand"
    yield "  hand-written CasADi DAE", f"{theirs:.3f} s"
    yield agree("the flows", RHO * flows, RHO * expected, 1e-3, "kg/s")


def measure():
    if folder := reference("verbier"):
        tables = verbier.read(folder)
        yield from prescribed(tables)
        yield from controlled(tables)
    else:
        yield "Verbier", "skipped: HEATLOOP_REFERENCE_DATA is not set"


if __name__ == "__main__":
    show(measure())
