"""The modelling language, fluids and the physical parts."""

from .boundary import HeaterCooler, Offtake
from .component import Component, TwoPort, der
from .errors import ModelError, ModelWarning, SolverError
from .exchanger import HeatExchanger
from .fields import Held, Input, Option, Parameter, Port, Variable
from .fluid import Fluid, Water
from .heat import HeatConsumer, HeatSink, HeatSource
from .insulation import heat_loss, wall_capacity
from .node import Junction, PressureSource
from .pipe import LumpedPipe, Pipe
from .pump import CentrifugalPump, FlowSource, Pump
from .station import Consumer, Producer, ValveConsumer
from .stratified import StratifiedTank
from .subsystem import Subsystem
from .tank import ExpansionVessel, OpenTank, StorageTank
from .valve import CheckValve, MinorLoss, PressureRegulator, ThreeWayValve, Valve

__all__ = [
    "CentrifugalPump",
    "CheckValve",
    "Component",
    "Consumer",
    "ExpansionVessel",
    "FlowSource",
    "Fluid",
    "HeatConsumer",
    "HeatExchanger",
    "HeatSink",
    "HeatSource",
    "HeaterCooler",
    "Held",
    "Input",
    "Junction",
    "LumpedPipe",
    "MinorLoss",
    "ModelError",
    "ModelWarning",
    "Offtake",
    "OpenTank",
    "Option",
    "Parameter",
    "Pipe",
    "Port",
    "PressureRegulator",
    "PressureSource",
    "Producer",
    "Pump",
    "SolverError",
    "StorageTank",
    "StratifiedTank",
    "Subsystem",
    "ThreeWayValve",
    "TwoPort",
    "Valve",
    "ValveConsumer",
    "Variable",
    "Water",
    "der",
    "heat_loss",
    "wall_capacity",
]
