"""Random well-posed networks of all the components, and what their runs must satisfy.

Well posed means three things here: no loop is made of ideal parts alone, a prescribed flow has a
path that cannot shut, and the rises follow from heights of the nodes.
"""

import math
import warnings

import casadi as ca
import numpy as np

from heatloop import components as parts
from heatloop.components import Component, Input, ModelWarning, SolverError, Variable, der
from heatloop.components.laws.constants import ATMOSPHERE, GRAVITY
from heatloop.components.laws.friction import friction_number
from heatloop.controllers import PI, PID, Lag, Ramp, Sine, Steps, Sum
from heatloop.network import Network
from heatloop.solvers import compare, simulate, steady_state

END, STEP = 200.0, 100.0
TIMES = np.linspace(0.7, END, 40)
AGREE = 1e-3


class Generator:
    """`random` is a `random.Random`, or Hypothesis's stand-in for one."""

    def __init__(self, random):
        self.random, self.net = random, Network()
        self.nodes, self.heights = [], []
        for _ in range(random.choice([1, 1, 1, 2])):
            self.circuit()
        for ports in self.nodes:
            if len(ports) > 1:
                self.net.connect(*ports)

    def spread(self, low, high):
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def add(self, kind, **values):
        return self.net.add(kind(f"{kind.__name__}{len(self.net.parts)}", **values))

    def node(self, height):
        self.nodes.append([])
        self.heights.append(height)
        return len(self.nodes) - 1

    def signal(self, low, high):
        random = self.random
        a, b = (random.choice([low, high, random.uniform(low, high)]) for _ in range(2))
        wave = Sine((low + high) / 2, 0.499 * (high - low), random.uniform(30, 300))
        return random.choice([high, a, Steps({0: a, STEP: b}), Ramp(a, b, 60, 20), wave])

    def size(self):
        return {"length": self.spread(0.1, 2e4), "diameter": self.spread(0.01, 1.2)}

    def pipe(self, rise=0.0):
        laws = [{}, {"roughness": 0.0}, {"friction_factor": 0.02}, {"minor_loss": 3.0}]
        return self.add(parts.Pipe, **self.size(), **self.random.choice(laws), rise=rise)

    def actuator(self):
        return {
            "kv": self.spread(1, 2000),
            "opening": self.signal(0.0, 1.0),
            "lag": self.random.choice([0, 0, 8]),
            "characteristic": self.random.choice(["linear", "equal_percentage"]),
        }

    def curve_pump(self):
        q, lift = self.spread(1e-3, 0.3), self.spread(3e4, 6e5)
        curves = [[(q, lift)], [(0, lift), (q, 0.9 * lift), (2 * q, 0.3 * lift)]]
        speed = self.signal(0.0, 1.0)
        return self.add(parts.CentrifugalPump, curve=self.random.choice(curves), speed=speed)

    def open_part(self):
        """A resistance that cannot shut."""
        kind = self.random.randrange(6)
        if kind == 0:
            return self.add(parts.MinorLoss, zeta=2.0, diameter=self.spread(0.01, 1.2))
        if kind == 1:
            size = {"inertance": self.spread(1e4, 1e9), "theta": self.spread(1e4, 1e11)}
            return self.add(parts.LumpedPipe, **size)
        return self.pipe()

    def controlled(self):
        """The paper's station under flow control."""
        kind = self.random.choice([parts.Producer, parts.Consumer])
        station = self.add(kind, length=self.spread(5, 200), diameter=0.05, kv=self.spread(5, 50))
        limits = {"u_min": -2e5, "u_max": 4e5, "setpoint": self.signal(0.0, 2e-3)}
        control = self.add(self.random.choice([PI, PID]), kp=5e7, ki=5e6, **limits)
        self.net.connect(station.q, control.measured)
        self.net.connect(control.u, station.lift)
        return station

    def chain(self):
        """Parts in series, of which at least one has resistance."""
        random = self.random
        makers = [
            lambda: [self.open_part()],
            lambda: [self.pipe()],
            lambda: [self.add(parts.Valve, **self.actuator())],
            lambda: [self.add(parts.CheckValve, kv=self.spread(1, 2000))],
            lambda: [self.curve_pump()],
            lambda: [self.curve_pump(), self.add(parts.CheckValve, kv=self.spread(10, 2000))],
            lambda: [self.add(parts.Pump, lift=self.signal(0.0, 3e5)), self.open_part()],
            lambda: [self.add(parts.Pipe, length=0, diameter=0.1), self.open_part()],
            lambda: [self.add(parts.StorageTank, volume=1e5), self.open_part()],
            lambda: [self.add(parts.ValveConsumer, **self.size(), **self.actuator())],
            lambda: [self.controlled()],
        ]
        return [part for _ in range(random.choice([1, 1, 2])) for part in random.choice(makers)()]

    def lay(self, chain, start, end):
        rise = self.heights[end] - self.heights[start]
        chain = [*chain, self.pipe(rise)] if rise else chain
        for k, part in enumerate(chain):
            tank = isinstance(part, parts.StorageTank)
            self.nodes[start].append(part.top if tank else part.a)
            start = end if k == len(chain) - 1 else self.node(self.heights[start])
            self.nodes[start].append(part.bottom if tank else part.b)

    def circuit(self):
        random = self.random
        hilly = random.random() < 0.3
        places = [self.node(hilly * random.uniform(0, 30)) for _ in range(random.randint(2, 7))]
        for k, place in enumerate(places[1:], 1):
            self.lay(self.chain(), *random.sample([place, random.choice(places[:k])], 2))
        for _ in range(random.randint(1, 5)):
            self.feature(places, *random.sample(places, 2))
        for place in random.sample(places, random.choice([0, 1, 1, 1, 2])):
            self.nodes[place].append(self.reference().a)
        self.nodes[random.choice(places)].append(self.add(parts.Junction).a)

    def reference(self):
        kind = self.random.randrange(4)
        if kind == 0:
            return self.add(parts.OpenTank, area=self.spread(50, 1e4), level=self.spread(15, 50))
        if kind == 1:
            return self.add(parts.ExpansionVessel, volume=self.spread(1, 1e3), precharge=2e5)
        return self.add(parts.PressureSource, p=self.signal(2e5, 5e5))

    def feature(self, places, start, end):
        kind = self.random.randrange(10)
        if kind == 0:
            self.lay([self.add(parts.FlowSource, q=self.signal(-1e-3, 2e-3))], start, end)
            bypass = self.add(parts.Pipe, length=self.spread(1, 500), diameter=0.05)
            self.lay([bypass], start, end)
        elif kind == 1:
            valve, common = self.add(parts.ThreeWayValve, **self.actuator()), self.beside(start)
            other = self.beside(start)
            for node, port in (start, valve.a), (other, valve.b), (common, valve.ab):
                self.nodes[node].append(port)
            self.lay(self.chain(), self.random.choice(places), other)
            self.lay(self.chain(), common, end)
        elif kind == 2:
            regulator = self.add(parts.PressureRegulator, kv=self.spread(5, 50), setpoint=3e4)
            inner, outer = self.beside(start), self.beside(start)
            self.lay([regulator], start, inner)
            self.lay([self.add(parts.Valve, kv=self.spread(2, 20))], inner, outer)
            self.nodes[outer].append(regulator.sense)
            self.lay([self.open_part()], outer, end)
        elif kind == 3:
            self.pressure_control(start, end)
        elif kind == 4:
            self.lay(self.chain(), start, self.beside(start))  # a dead end
        else:
            self.lay(self.chain(), start, end)

    def beside(self, node):
        return self.node(self.heights[node])

    def pressure_control(self, start, end):
        """A pump that holds the differential pressure across a consumer: an algebraic loop."""
        pump, load = self.add(parts.Pump), self.pipe()
        self.lay([pump, self.open_part(), load], start, end)
        difference = self.add(Sum, k2=-1)
        control = self.add(PI, kp=0.5, ki=0.1, setpoint=5e4, u_min=0, u_max=4e5)
        self.net.connect(load.a.p, difference.u1)
        self.net.connect(load.b.p, difference.u2)
        self.net.connect(difference.y, control.measured)
        output = control.u
        if self.random.random() < 0.3:
            lag = self.add(Lag, time_constant=2.0, y=0.0)
            self.net.connect(output, lag.u)
            output = lag.y
        self.net.connect(output, pump.lift)


class Meter(Component):
    """Integrates a pressure times a flow."""

    p = Input()
    q = Input()
    energy = Variable("J", start=0.0, nominal=1e4)

    def equations(self):
        return [der(self.energy) == self.p * self.q]


class FrictionMeter(Meter):
    """Integrates a pipe's friction, from its flow alone."""

    p = None

    def equations(self):
        pipe, rho, q = self.pipe, self.fluid.density, self.q
        if isinstance(pipe, parts.LumpedPipe):
            return [der(self.energy) == pipe.theta * ca.fabs(q) ** 3]
        speed, slender = ca.fabs(q) / pipe.area, pipe.length / pipe.diameter
        loss = (pipe.minor_loss + (pipe.friction_factor or 0) * slender) * rho * speed**2 / 2
        if pipe.friction_factor is None:
            reynolds = rho * speed * pipe.diameter / self.fluid.viscosity
            number = friction_number(reynolds, pipe.roughness / pipe.diameter)
            loss += number * slender * self.fluid.viscosity * speed / (2 * pipe.diameter)
        return [der(self.energy) == loss * ca.fabs(q)]


class Column(Meter):
    """Integrates the work of lifting water through a pipe's rise."""

    p = None

    def equations(self):
        return [der(self.energy) == self.fluid.density * GRAVITY * self.pipe.rise * self.q]


def _meter(net, kind, q, p=None, pipe=None):
    meter = net.add(kind(f"meter{len(net.parts)}"))
    meter.pipe = pipe
    net.connect(q, meter.q)
    if p is not None:
        net.connect(p, meter.p)


def _stored(net, run, name, part):
    """Kinetic or potential energy."""
    rho = net.fluid.density
    if isinstance(part, parts.Pipe | parts.LumpedPipe):
        lumped = isinstance(part, parts.LumpedPipe)
        return (
            (part.inertance if lumped else rho * part.length / part.area)
            * run[name + ".q"] ** 2
            / 2
        )
    if isinstance(part, parts.OpenTank):
        return rho * GRAVITY * part.area * run[name + ".level"] ** 2 / 2
    if isinstance(part, parts.ExpansionVessel):
        V = run[name + ".V"]
        return (
            -(part.precharge + ATMOSPHERE) * part.volume * np.log(1 - V / part.volume)
            - ATMOSPHERE * V
        )
    return 0 * run.t


def check_power(net):
    """Pump work = friction + change of stored energy, before the step and after it."""
    for _, part in list(net.walk()):
        if isinstance(part, parts.Pipe | parts.LumpedPipe):
            _meter(net, FrictionMeter, part.q, pipe=part)
            if getattr(part, "rise", 0):
                _meter(net, Column, part.q, pipe=part)
        elif isinstance(part, parts.TwoPort):
            _meter(net, Meter, part.q, part.dp)
        elif isinstance(part, parts.PressureSource | parts.ThreeWayValve):
            for port in (getattr(part, name) for name in part.ports()):
                _meter(net, Meter, port.q, port.p)
    run = simulate(net.assemble().reduce(), t_eval=[0, STEP - 1e-3, STEP, END], rtol=1e-8)
    terms = [run[name] for name in run.select("meter*.energy")]
    terms += [_stored(net, run, name, part) for name, part in net.walk()]
    changes = np.diff(terms)[:, ::2]
    scale = np.abs(changes).max() + 1e-4 * np.abs(terms).max() + 10
    assert np.abs(changes.sum(0)).max() < AGREE * scale, "power balance"


def check_volume(net, run):
    """No node gains or loses water, and without a source neither does the network."""
    flows = run.to_dataframe("*.a.q").abs().max().max()
    for ports in net.connections:
        if "." not in ports[0].local and ports[0].local in ports[0].component.ports():
            assert np.abs(sum(run[port.q] for port in ports)).max() < 1e-4 * flows + 1e-8, "node"
    if not any(isinstance(part, parts.PressureSource) for part in net.parts.values()):
        stores = [run[name] for name in run if name.endswith(".V")]
        stores += [net[name[:-6]].area * run[name] for name in run if name.endswith(".level")]
        total = sum(stores, 0 * run.t)
        assert np.ptp(total) <= 1e-5 * total.max(), "stored volume"


def _stop(run):
    """The error if a tank's limit ends the run, which is an answer and no failure."""
    try:
        return run()
    except SolverError as error:
        if " ran " not in str(error):
            raise
        return error


def check(net):
    """Raise unless the network solves at default settings, conserves, and agrees between forms."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        dae = net.assemble()
        ode = dae.reduce()
        both = _stop(lambda: compare(dae, ode, t_eval=TIMES))
        if isinstance(both, SolverError):
            other = _stop(lambda: simulate(ode, t_eval=TIMES))
            assert abs(both.time - other.time) < AGREE * END, "time of the stop"
            return
        assert both.max_difference < AGREE, f"forms: {both.max_difference:.1e} in {both.worst}"
        check_volume(net, both.dae)
        check_volume(net, both.ode)
        first, second = (_stop(lambda m=model: steady_state(m)) for model in (dae, ode))
        assert type(first) is type(second), "only one form has a steady state"
        if not isinstance(first, SolverError):
            a, b = (np.array([s[n] for n in s.select("*.a.q")]) for s in (first, second))
            assert np.abs(a - b).max() < AGREE * np.abs(a).max() + 1e-8, "steady flows"
        check_power(net)
