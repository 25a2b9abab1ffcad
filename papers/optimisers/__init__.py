"""The nonlinear problem and the optimisers that the papers share."""
