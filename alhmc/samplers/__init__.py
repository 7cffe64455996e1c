"""Hamiltonian dynamics and the Markov kernels built on them."""
