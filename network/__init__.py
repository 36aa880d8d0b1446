"""Connect components, flatten them to a DAE, reduce that to an ODE, and export it."""

from .export.implicit import Implicit
from .export.vector import Vector
from .model import DAE, ODE, Model
from .network import Network

__all__ = ["DAE", "ODE", "Implicit", "Model", "Network", "Vector"]
