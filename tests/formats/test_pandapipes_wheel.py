"""The networks that come with pandapipes, against their stored results and against pandapipes."""

import json

import numpy as np
import pandapipes as pp
import pandapipes.networks
import pytest
from pandapipes_agreement import FILES, GROUPS, column, errors, flowing, pipeflow

from heatloop.components import ModelError
from heatloop.components.laws.friction import TURBULENT
from heatloop.formats import read_network
from heatloop.formats.pandapipes import from_pandapipes
from heatloop.solvers import steady_state

CASES = [
    pytest.param(group, path, id=f"{group}/{path.parent.name}/{path.stem}")
    for group, (pattern, _) in GROUPS.items()
    for path in sorted(FILES.glob(pattern))
]


@pytest.mark.parametrize(("group", "path"), CASES)
def test_stored_results(group, path):
    friction = GROUPS[group][1]
    found = errors(path, friction)
    if found["Re"] > TURBULENT:  # below that pandapipes has no transition to laminar flow
        assert found["less height"] < 0.003
    else:
        assert found["p"] < 0.5
    if group == "OpenModelica, Colebrook" and found["plain"]:
        assert found["p"] < 0.5
    if friction == "colebrook":
        assert found["p"] < found["p pandapipes"] + 0.2
        assert found["v"] < found["v pandapipes"] + 0.01
    if "heat" in group:
        assert found["T"] < found["T pandapipes"] + 0.01


def test_every_other_file_is_gas_and_is_refused_as_such():
    liquids = {case.values[1] for case in CASES} | {FILES / "sw_heat.json"}
    assert len(liquids) == 69
    for path in set(FILES.rglob("*.json")) - liquids:
        with pytest.raises(ModelError, match=rf"{path.name}'?: The fluid '\w+' is a gas"):
            read_network(path)


@pytest.mark.parametrize("treturn", ["as stored", 45])
def test_schutterwald(treturn):
    if treturn == "as stored":
        net, theirs = (
            read_network(FILES / "sw_heat.json"),
            pp.from_json(str(FILES / "sw_heat.json")),
        )
    else:
        theirs = pandapipes.networks.schutterwald_heat(80, treturn, u_w_per_m2k=0.1)
        net = from_pandapipes(json.loads(pp.to_json(theirs)), "Schutterwald")
    state = steady_state(net.assemble().reduce())
    results = pipeflow(theirs, heat=True).res_junction
    assert len(net.coordinates) == len(theirs.junction_geodata.dropna())
    p, T = (column(state, theirs, "junction", name) for name in ("a.p", "a.T"))
    assert (moving := flowing(theirs)).sum() > 480
    np.testing.assert_allclose(T[moving] + 273.15, results.t_k[moving], atol=0.1)
    # Cooled water is denser in pandapipes alone, so pressures are compared at one density.
    pp.create_constant_property(theirs, "density", net.fluid.density, warn_on_duplicates=False)
    np.testing.assert_allclose(p / 1e5, pipeflow(theirs, heat=True).res_junction.p_bar, atol=0.003)
