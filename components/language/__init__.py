"""The modelling language: components, their fields, subsystems, fluids and signals.

Begin with `component.py` and `fields.py`. This package imports only `support`.
"""
