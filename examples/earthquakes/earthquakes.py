"""A steel frame of three storeys under synthetic earthquakes, in OpenSees. Units: N, kg, m and s.

The model draws each ground motion from a seed. It fails if a storey drifts by more than 2 % of its height.
"""

from typing import Any

import numpy as np
from scipy import signal

import alhmc

STOREYS, HEIGHT, MASS, DAMPING, GRAVITY = 3, 3.5, 6e4, 0.04, 9.81
DURATION, STEP = 10.0, 0.02
SOIL_FREQUENCY, SOIL_DAMPING = 15.0, 0.6
PEAK_ACCELERATIONS = [0.6, 0.7, 0.8, 0.9, 1.0, 1.2]  # in g


def ground_motion(seed: int) -> np.ndarray:
    """White noise through Kanai and Tajimi's soil, swelling and fading, with a peak of 1."""
    time = np.arange(0, DURATION, STEP)
    friction = 2 * SOIL_DAMPING * SOIL_FREQUENCY
    soil = signal.bilinear([friction, SOIL_FREQUENCY**2], [1, friction, SOIL_FREQUENCY**2], 1 / STEP)
    motion = (
        signal.lfilter(*soil, np.random.default_rng(seed).standard_normal(len(time))) * time**2 * np.exp(-time / 1.5)
    )
    return np.asarray(motion / np.abs(motion).max())


def build_frame(ops: Any, stiffness: float, strength: float) -> None:
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for storey in range(1, STOREYS + 1):
        share = 1 - 0.2 * (storey - 1)
        ops.node(storey, 0.0, "-mass", MASS)
        ops.uniaxialMaterial("Steel01", storey, share * strength, share * stiffness, 0.03)
        ops.element("zeroLength", storey, storey - 1, storey, "-mat", storey, "-dir", 1)
    ops.rayleigh(2 * DAMPING * ops.eigen(1)[0] ** 0.5, 0.0, 0.0, 0.0)
    ops.system("BandGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-9, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")


def shake(motion: int, peak: float, stiffness: float, strength: float) -> dict[str, float]:
    import openseespy.opensees as ops

    build_frame(ops, stiffness, strength)
    record, drift = ground_motion(motion), 0.0
    ops.timeSeries("Path", 1, "-dt", STEP, "-values", *record, "-factor", peak * GRAVITY)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    for _ in record:
        if ops.analyze(1, STEP) != 0:
            raise alhmc.ModelError("the analysis did not converge")
        floors = [ops.nodeDisp(floor, 1) for floor in range(STOREYS + 1)]
        drift = max(drift, *(abs(floors[storey + 1] - floors[storey]) for storey in range(STOREYS)))
    return {"drift": drift / HEIGHT}


def frame(peak: float) -> alhmc.Problem:
    inputs = {
        "motion": alhmc.seed(),
        "peak": peak,
        "stiffness": alhmc.lognormal(mean=6e7, cov=0.1),
        "strength": alhmc.lognormal(mean=9e5, cov=0.15),
    }
    return alhmc.Problem(inputs, "0.02 - drift", model=shake, name="frame under earthquakes")


def fragility_curve(seed: int) -> alhmc.SweepResult:
    # Scatter averages out only with the root of the runs, so the usual tolerance of 0.2 would take thousands.
    return alhmc.sweep(frame, PEAK_ACCELERATIONS, tolerance=0.7, on_error="fail", seed=seed)


if __name__ == "__main__":
    print(fragility_curve(seed=1))
