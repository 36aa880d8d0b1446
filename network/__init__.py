"""Connect components, flatten them to a DAE, and reduce that to an ODE."""

from .export import Implicit
from .model import DAE, ODE, Model
from .network import Network
from .vector import Vector

__all__ = ["DAE", "ODE", "Implicit", "Model", "Network", "Vector"]
