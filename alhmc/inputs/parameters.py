"""The inputs that tell the members of a family of problems apart."""

from alhmc.inputs.hull import Hull
from alhmc.inputs.law import Law, constants_of
from alhmc.inputs.swept import Parameter, Swept


def parameters_of(law: Law) -> list[str]:
    """Return the inputs of a joined problem that are not random in any member, but take several values."""
    names = [name for name, variable in law.stepped.items() if isinstance(variable, Parameter)]
    if isinstance(law, Hull):
        names += law.parameters
    if isinstance(law, Swept):
        members = [constants_of(member) for member in law.members]
        names += [name for name in members[0] if len({member[name] for member in members}) > 1]
    return names
