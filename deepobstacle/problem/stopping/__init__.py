"""Optimal stopping: a process, a payoff, and the times at which one may stop."""
