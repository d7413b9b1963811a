"""Markov fluid queues: a level that moves at a speed set by the phase of a Markov chain."""

from sojourn.chains.fluid.feedback import feedback_fluid_stationary
from sojourn.chains.fluid.fundamental import FluidSolution, solve_fluid
from sojourn.chains.fluid.stationary import FluidStationary, fluid_stationary

__all__ = ["FluidSolution", "FluidStationary", "feedback_fluid_stationary", "fluid_stationary", "solve_fluid"]
