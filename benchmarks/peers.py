"""The same networks in other tools, for the tests and the benchmarks."""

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
