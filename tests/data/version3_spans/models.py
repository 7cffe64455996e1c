"""The model behind the workdir in this folder, which commit 9060372 wrote. Do not edit: the workdir knows its code."""

import alhmc

RUN = []


def tie(strength, load):
    RUN.append(float(load))
    return {"reserve": strength - load}


def with_mean(mean):
    inputs = {"strength": alhmc.normal(mean=mean, cov=0.2), "load": alhmc.normal(mean=4, std=1.5)}
    return alhmc.Problem(inputs, "reserve", model=tie)


def solve(name):
    """The journal of "optimum" was cut after 14 runs, as a kill leaves it. The optimum is a mean of 9."""
    return alhmc.optimize(with_mean, cost=lambda mean: mean, between={"mean": (6, 12)}, beta=2.134, workdir=name, seed=1)
