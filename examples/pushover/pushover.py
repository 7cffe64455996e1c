"""A steel portal frame under gravity and wind, pushed over in OpenSees. Units: N and m.

It fails if the roof drifts by more than 2 % of its height. OpenSees holds one global model, so parallel runs
need processes (workers=N), never threads.
"""

from typing import Any

import alhmc

HEIGHT, SPAN, STEPS = 4.0, 6.0, 25
DRIFT_LIMIT = 0.02 * HEIGHT

INPUTS = alhmc.Inputs(
    {
        "yield_stress": alhmc.lognormal(mean=300e6, cov=0.08),
        "modulus": alhmc.lognormal(mean=210e9, cov=0.04),
        "gravity": alhmc.normal(mean=300e3, cov=0.12),
        "wind": alhmc.gumbel(mean=70e3, cov=0.22),
    }
)


def build_frame(ops: Any, yield_stress: float, modulus: float) -> None:
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for node, position in enumerate([(0.0, 0.0), (SPAN, 0.0), (0.0, HEIGHT), (SPAN, HEIGHT)], start=1):
        ops.node(node, *position)
    ops.fix(1, 1, 1, 1)
    ops.fix(2, 1, 1, 1)
    ops.uniaxialMaterial("Steel01", 1, yield_stress, modulus, 0.03)
    ops.section("WFSection2d", 1, 1, 0.20, 0.009, 0.20, 0.015, 12, 3)
    ops.beamIntegration("Lobatto", 1, 1, 5)
    ops.geomTransf("PDelta", 1)
    for element, ends in enumerate([(1, 3), (2, 4), (3, 4)], start=1):
        ops.element("forceBeamColumn", element, *ends, 1, 1)
    ops.system("BandGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-9, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1 / STEPS)
    ops.analysis("Static")


def drift_margin(yield_stress: float, modulus: float, gravity: float, wind: float) -> float:
    import openseespy.opensees as ops

    build_frame(ops, yield_stress, modulus)
    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(3, 0.0, -gravity, 0.0)
    ops.load(4, 0.0, -gravity, 0.0)
    ops.timeSeries("Linear", 2)
    ops.pattern("Plain", 2, 2)
    ops.load(3, wind, 0.0, 0.0)
    # On non-convergence OpenSees does not raise, and nodeDisp gives the last step that converged.
    if ops.analyze(STEPS) != 0:
        raise alhmc.ModelError("the pushover did not converge")
    return DRIFT_LIMIT - abs(ops.nodeDisp(3, 1))


def frame(wind_factor: float) -> alhmc.Problem:
    def margin(yield_stress: float, modulus: float, gravity: float, wind: float) -> float:
        return drift_margin(yield_stress, modulus, gravity, wind_factor * wind)

    return alhmc.Problem(INPUTS, margin, named=True, name="portal frame in OpenSees")


PROBLEM = frame(1.0)

if __name__ == "__main__":
    # Under load control, non-convergence means that the frame cannot carry the load.
    print(alhmc.active_learning(PROBLEM, on_error="fail", seed=1))
    print(alhmc.sweep(frame, [0.9, 1.0, 1.2, 1.4, 1.6], on_error="fail", seed=1))  # a fragility curve
