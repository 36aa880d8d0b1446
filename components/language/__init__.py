"""The modelling language: components, their fields, subsystems, fluids and signals."""
