"""Multi-fidelity learning, in which a low-fidelity ("cheap") model guides the surrogate of the exact one."""
