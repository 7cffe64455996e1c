"""The [given] and the [target] of a study file, and its characteristic values."""

from collections.abc import Mapping
from typing import Any

from alhmc.cli.variables import typed
from alhmc.inputs.conversion import law_of
from alhmc.inputs.marginals import Inputs
from alhmc.models.external.outputs import check_keys
from alhmc.models.limit_state.evidence import measured
from alhmc.models.limit_state.measurements import Measurement
from alhmc.records.partial_factors import checked_characteristic
from alhmc.records.targets import Target

# The ratio of a measured value to its std beyond which the std is lost in rounding.
_MOST_PRECISE = 1e16


def read_given(data: Mapping[str, Any]) -> list[str | Measurement]:
    table = typed(data, "given", dict, {})
    check_keys("[given]", table, ("holds", "measured"))
    given = list(typed(table, "holds", list, []))
    for spec in typed(table, "measured", list, []):
        if isinstance(spec, dict):
            check_keys("[given]: a measurement", spec, ("what", "value", "std"))
        if not isinstance(spec, dict) or spec.keys() != {"what", "value", "std"}:
            raise ValueError(
                f"[given]: a measurement is written {{ what = 'sag', value = 0.08, std = 0.002 }}; got {spec!r}"
            )
        measurement = measured(**spec)
        if abs(measurement.value) > _MOST_PRECISE * measurement.std:
            raise ValueError(f"[given]: {measurement}, but a number of that size has no digits as small as its std")
        given.append(measurement)
    return given


def read_checking(data: Mapping[str, Any], inputs: Inputs) -> dict[str, Any]:
    """As a result's `about` has them."""
    table, variables = typed(data, "target", dict, None), data["variables"]
    levels = {
        name: spec["characteristic"]
        for name, spec in variables.items()
        if isinstance(spec, dict) and "characteristic" in spec
    }
    law = law_of(inputs)
    for name in levels:
        if (
            name not in getattr(law, "random_names", ())
            or name in law.stepped
            or variables[name].get("distribution") == "seed"
        ):
            raise ValueError(f"variable {name!r}: only a continuous distribution has a characteristic value")
    checking: dict[str, Any] = {"characteristic": checked_characteristic(levels)} if levels else {}
    if "lifetime" in data:  # the target's period is read in the unit of the time, which a stored result may lack
        checking["units"] = dict(law.units)
    if table is not None:
        check_keys("[target]", table, ("beta", "period"))
        if "beta" not in table:
            raise ValueError("[target] needs the key 'beta'")
        checking["target"] = Target.checked(table["beta"], table.get("period"))._asdict()
    return checking
