"""Kernels by name."""

from typing import Any

from alhmc.checks import choice
from alhmc.samplers.bouncing import BBHMC
from alhmc.samplers.kernel import Kernel
from alhmc.samplers.metropolis import CWMH
from alhmc.samplers.rejection import RSHMC

_BY_NAME: dict[str, type[Kernel]] = {"rs-hmc": RSHMC, "bb-hmc": BBHMC, "cw-mh": CWMH}


def as_kernel(kernel: Any) -> Kernel:
    return kernel if isinstance(kernel, Kernel) else _BY_NAME[choice("kernel", kernel, _BY_NAME)]()
