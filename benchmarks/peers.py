"""The same networks in other tools, for the tests and the benchmarks."""

import ctypes

import numpy as np
import pandapipes as pp

from heatloop.examples import verbier


def pandapipes_verbier(tables):
    net, kelvin = pp.create_empty_network(fluid="water"), 343.15
    pipes, stations = tables["pipes"], verbier.prescribed(tables)
    names = sorted({*pipes.inlet_node, *pipes.outlet_node})
    node = dict(zip(names, pp.create_junctions(net, len(names), 6, kelvin), strict=True))
    pp.create_pipes_from_parameters(
        net,
        pipes.inlet_node.map(node).values,
        pipes.outlet_node.map(node).values,
        length_km=pipes.length.values / 1e3,
        inner_diameter_mm=pipes.d_int.values * 1e3,
        k_mm=pipes.roughness.values,
    )
    _, inlets, outlets, flows = zip(*stations, strict=True)
    net["measured"] = np.array(flows) * verbier.WATER.density
    pp.create_flow_controls(
        net, [node[n] for n in inlets], [node[n] for n in outlets], net.measured
    )
    inlet, outlet = tables["plants"].loc["HS0"]
    pp.create_circ_pump_const_pressure(net, node[inlet], node[outlet], 8, 4, t_flow_k=kelvin)
    return net


def solve_pandapipes(net, share):
    """Every pipe's mass flow at a share of the measured demand."""
    net.flow_control["controlled_mdot_kg_per_s"] = share * net.measured
    pp.pipeflow(net, friction_model="swamee-jain", max_iter_hyd=100)
    return net.res_pipe.mdot_from_kg_per_s.values


class Epanet:
    """Verbier's day as 96 steady periods. A station is a demand and a feed."""

    def __init__(self, tables, shares, folder):
        from epanet import toolkit

        self.en, pipes, water = toolkit, tables["pipes"], verbier.WATER
        heads = dict(zip(tables["plants"].loc["HS0"], (41.7, 83.4), strict=True))
        demand = dict.fromkeys(sorted({*pipes.inlet_node, *pipes.outlet_node} - heads.keys()), 0.0)
        for _, inlet, outlet, flow in verbier.prescribed(tables):
            demand[inlet] += 1e3 * flow
            demand[outlet] -= 1e3 * flow
        lines = [
            "[JUNCTIONS]",
            *(f"{node} 0 {litres} day" for node, litres in demand.items()),
            "[RESERVOIRS]",
            *(f"{node} {head}" for node, head in heads.items()),
            "[PIPES]",
            *(
                f"{p.pipe_id} {p.inlet_node} {p.outlet_node} {p.length} {1e3 * p.d_int} "
                f"{p.roughness}"
                for p in pipes.itertuples()
            ),
            "[PATTERNS]",
            *(f"day {share}" for share in shares),
            "[TIMES]\nDURATION 23:45\nHYDRAULIC TIMESTEP 0:15\nPATTERN TIMESTEP 0:15",
            "[OPTIONS]\nUNITS LPS\nHEADLOSS D-W",
            f"VISCOSITY {water.viscosity / water.density / 1.022e-6}\n[END]",
        ]
        (folder / "day.inp").write_text("\n".join(lines))
        self.project, self.count = toolkit.createproject(), len(pipes)
        toolkit.open(self.project, str(folder / "day.inp"), str(folder / "day.rpt"), "")
        toolkit.openH(self.project)

    def run(self):
        """Every pipe's flow in m3/s, with a row for each period."""
        en, flows = self.en, []
        values = en.doubleArray(self.count)
        view = np.ctypeslib.as_array((ctypes.c_double * self.count).from_address(int(values.this)))
        en.initH(self.project, en.INITFLOW)
        while True:
            en.runH(self.project)
            en.getlinkvalues(self.project, en.FLOW, values)
            flows.append(view / 1e3)
            if not en.nextH(self.project):
                return np.array(flows)
