"""Connect components, flatten them to a DAE, and reduce that to an ODE."""

from .model import DAE, ODE, Model
from .network import Network

__all__ = ["DAE", "ODE", "Model", "Network"]
