"""Simulations of individuals: patients under risk equations, and Markov models."""
