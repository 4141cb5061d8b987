"""Sums over the mask of Pr(history | centre), with their gradients: the cost of every spatial fit.

The log-probability of a history is a weighted sum of a few *surfaces* over the mask, which
histories share. `histories` says which surfaces each needs, `graph` stores them once each, `sweep`
computes them block by block, and `integrator` runs it.
"""
