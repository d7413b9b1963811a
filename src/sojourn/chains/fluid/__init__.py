"""Markov fluid queues: a level that moves at a speed set by the phase of a Markov chain."""
