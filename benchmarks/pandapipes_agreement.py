"""How close heatloop and pandapipes come to the results stored in pandapipes' own networks.

Prints the tables of docs/pandapipes.md. With --all it prints a row for each network.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandapipes as pp
import pandas as pd

from heatloop.components.laws.constants import GRAVITY
from heatloop.formats import read_network
from heatloop.solvers import steady_state

FILES = Path(pp.__file__).parent / "networks" / "network_files"
GROUPS = {  # the files, and the friction law of their stored results
    "OpenModelica, Colebrook": ("open*/water_cases_colebrook/*/*.json", "colebrook"),
    "OpenModelica, Swamee-Jain": ("open*/water_cases_swamee-jain/*/*.json", "swamee-jain"),
    "OpenModelica, heat": ("open*/heat_transfer_cases/*.json", "colebrook"),
    "STANET, Prandtl-Colebrook": ("stanet*/water_cases/*/*_PC.json", "colebrook"),
    "STANET, Nikuradse": ("stanet*/water_cases/*/*_N.json", "nikuradse"),
}


def pipeflow(theirs, friction="colebrook", heat=False):
    limits = dict.fromkeys(["max_iter_hyd", "max_iter_bidirect", "max_iter_colebrook"], 200)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mode = "bidirectional" if heat else "hydraulics"
        pp.pipeflow(theirs, friction_model=friction, mode=mode, use_numba=False, **limits)
    return theirs


def column(state, theirs, table, variable):
    """A variable for each row of one of pandapipes' tables; NaN where it was left out."""
    names = [f"{table}_{k}.{variable}" for k in theirs[table].index]
    return np.array([state[name] if name in state else np.nan for name in names])


def height_effect(theirs, density):
    """By how many bar heatloop lies above pandapipes, which weighs the air and has g = 9.81."""
    height = theirs.junction.height_m
    above = height - height[theirs.ext_grid.junction].mean()
    return above * (density * (9.81 - GRAVITY) - 1.225 * 9.81) / 1e5


def errors(path, friction):
    """The greatest errors: of pressure in %, of speed in m/s, and of temperature in K.

    A pressure's error is relative to the stored gauge pressure. A temperature is that of a pipe's
    last stored section, which is compared with the pipe's outlet. The two tools' difference
    in bar, both with Colebrook's law, is given as it is and less the effect of height.
    """
    net, theirs = read_network(path), pp.from_json(str(path))
    state = steady_state(net.assemble().reduce())
    if net.thermal:  # with more, it reports a reversed pipe's outlet at the wrong section
        theirs.pipe["sections"] = 1
    pipeflow(theirs, friction, net.thermal)
    tool = "om" if "p_om" in theirs.junction else "stanet"
    p, v = theirs.junction[f"p_{tool}"].astype(float), theirs.pipe[f"v_{tool}"].astype(float)
    area = np.pi / 4e6 * theirs.pipe.inner_diameter_mm**2
    ours = column(state, theirs, "junction", "a.p") / 1e5
    found = {
        "p": 100 * abs(ours / p - 1).max(),
        "p pandapipes": 100 * abs(theirs.res_junction.p_bar / p - 1).max(),
        "v": abs(column(state, theirs, "pipe", "q") / area - v).max(),
        "v pandapipes": abs(theirs.res_pipe.v_mean_m_per_s - v).max(),
    }
    if net.thermal:
        forward = (v > 0).values
        T = np.array([t[-1 if f else 0] for t, f in zip(theirs.pipe.T_om, forward, strict=True)])
        ends = (column(state, theirs, "pipe", end) + 273.15 for end in ("T_b", "T_a"))
        found["T"] = abs(np.where(forward, *ends) - T).max()
        found["T pandapipes"] = abs(theirs.res_pipe.t_outlet_k - T).max()
    if friction != "colebrook":
        pipeflow(theirs)
    between = ours - theirs.res_junction.p_bar
    found["p between"] = abs(between).max()
    found["less height"] = abs(between - height_effect(theirs, net.fluid.density)).max()
    found["Re"] = theirs.res_pipe.reynolds.max()
    found["plain"] = not any(len(theirs.get(table, ())) for table in ("pump", "valve"))
    return found


def flowing(theirs):
    """Which junctions a pipe's flow passes. pandapipes gives the others a nominal temperature."""
    pipes = theirs.pipe[theirs.res_pipe.mdot_from_kg_per_s.abs() > 1e-9]
    return theirs.junction.index.isin([*pipes.from_junction, *pipes.to_junction])


def schutterwald():
    """The greatest differences from pandapipes, in bar and, where water flows, in K."""
    path = FILES / "sw_heat.json"
    state = steady_state(read_network(path).assemble().reduce())
    theirs = pipeflow(pp.from_json(str(path)), heat=True)
    p, T = (column(state, theirs, "junction", name) for name in ("a.p", "a.T"))
    results = theirs.res_junction
    return abs(p / 1e5 - results.p_bar).max(), abs(T + 273.15 - results.t_k)[flowing(theirs)].max()


def table():
    rows = {
        (group, f"{path.parent.name}/{path.stem}"): errors(path, friction)
        for group, (pattern, friction) in GROUPS.items()
        for path in sorted(FILES.glob(pattern))
    }
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows))


if __name__ == "__main__":
    frame = table().rename_axis(["group", "network"])
    if "--all" not in sys.argv:
        groups = frame.groupby(["group", "plain"], sort=False)
        frame = groups.max().assign(networks=groups.size())
    print(frame.to_string(float_format="{:.4f}".format))
    print("Schutterwald against pandapipes: {:.4f} bar, {:.3f} K".format(*schutterwald()))
