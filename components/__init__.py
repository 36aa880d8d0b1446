"""The modelling language, fluids and the physical parts."""

from .boundary import FlowSource, Offtake, PressureSource
from .exchanger import HeatExchanger
from .heat import HeatConsumer, HeaterCooler, HeatSink, HeatSource
from .language.component import Component, TwoPort, der
from .language.fields import Held, Input, Option, Parameter, Port, Variable
from .language.fluid import Fluid
from .language.subsystem import Subsystem
from .laws.insulation import heat_loss, wall_capacity
from .laws.water import Water
from .node import Junction
from .pipe import LumpedPipe, Pipe
from .pump import CentrifugalPump, Pump
from .station import Consumer, Producer, ValveConsumer
from .support.errors import ModelError, ModelWarning, SolverError
from .tank import ExpansionVessel, OpenTank, StorageTank, StratifiedTank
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
