"""Connect components, flatten them to a DAE, and reduce that to an ODE."""

from .export.functions import Implicit
from .export.vector import Vector
from .model import DAE, ODE, Model
from .network import Network

__all__ = ["DAE", "ODE", "Implicit", "Model", "Network", "Vector"]
