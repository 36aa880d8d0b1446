"""The export in do-mpc: bring the water tower to a new level. It needs `pip install do-mpc`."""

from typing import Any

import casadi as ca
import numpy as np

from ..network import ODE
from .opti import tower

PERIOD, TARGET = 900.0, 4.0


def controller(ode: ODE) -> Any:
    import do_mpc

    model = do_mpc.model.Model("continuous")
    x = model.set_variable("_x", "x", len(ode.x))
    u = model.set_variable("_u", "u", len(ode.u))
    t = model.set_variable("_tvp", "t")  # for the signals that are built into the model
    model.set_rhs("x", ode.function()(x, u, ode.p.default, t))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 12, PERIOD
    mpc.settings.supress_ipopt_output()
    miss = (model.x["x"][ode.x.index("tank.level")] - TARGET) ** 2
    mpc.set_objective(lterm=miss, mterm=miss)
    mpc.set_rterm(u=0.01 / ode.u.nominal**2)
    mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = ode.x.nominal, ode.u.nominal
    mpc.bounds["lower", "_x", "x"], mpc.bounds["upper", "_x", "x"] = ode.x.lower, ode.x.upper
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = 0, 4e5

    def times(now: Any) -> Any:
        values = mpc.get_tvp_template()
        for k in range(mpc.settings.n_horizon + 1):
            values["_tvp", k, "t"] = now + k * PERIOD
        return values

    mpc.set_tvp_fun(times)
    mpc.setup()
    mpc.x0, mpc.u0 = ca.DM(ode.x.default), ca.DM(ode.u.default)
    mpc.set_initial_guess()
    return mpc


def run(periods: int = 36) -> dict[str, Any]:
    """The states at the end of each period, with the discrete map as the plant."""
    ode = tower()
    mpc, plant, states = controller(ode), ode.discretize(PERIOD), [ca.DM(ode.x.default)]
    for k in range(periods):
        states.append(plant(states[-1], mpc.make_step(states[-1]), ode.p.default, k * PERIOD))
    return ode.x.unpack(ca.horzcat(*states))


if __name__ == "__main__":
    print("level (m):", np.round(run()["tank.level"], 2))
