"""Figures. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from .network import plot_network, plot_tree
from .pressure import plot_pressure
from .series import plot_comparison, plot_series

__all__ = ["plot_comparison", "plot_network", "plot_pressure", "plot_series", "plot_tree"]
