"""The public docstrings describe every parameter and field, and their examples give what they show."""

import dataclasses
import doctest
import functools
import inspect
import re

import pytest

import alhmc
import surrogates

EXPORTED = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (alhmc, alhmc.problems, surrogates)
    for name in package.__all__
    if callable(getattr(package, name))
}
MEMBERS = {
    f"{label}.{name}": member
    for label, kind in EXPORTED.items()
    if inspect.isclass(kind) and not issubclass(kind, Exception)
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_") or name == "__call__"
    if inspect.isfunction(member)
    or inspect.ismethod(member)
    or isinstance(member, property | functools.cached_property)
}
PUBLIC = EXPORTED | MEMBERS
RESULTS = [label for label in EXPORTED if label.endswith("Result")]
# Users receive results and do not construct them. A protocol and an exception have no parameters of their own.
NOT_CALLED = {*RESULTS, "alhmc.ModelError", "surrogates.Surrogate"}


def section(subject, title):
    """Return the text of one numpydoc section, which is empty if the docstring has no such section."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(subject), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def entries(subject, title):
    """Return the names that a section describes. One entry may list several, with commas between them."""
    heads = [line.partition(" : ")[0] for line in section(subject, title).splitlines() if line[:1].strip()]
    return {name.strip(" *") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("label", PUBLIC)
def test_the_docstring_opens_with_a_sentence(label):
    summary = inspect.getdoc(PUBLIC[label]).splitlines()[0]
    assert summary[0].isupper()
    assert summary.endswith(".")


@pytest.mark.parametrize("label", [label for label, one in PUBLIC.items() if callable(one) and label not in NOT_CALLED])
def test_the_docstring_describes_exactly_the_parameters(label):
    assert entries(PUBLIC[label], "Parameters") == set(inspect.signature(PUBLIC[label]).parameters) - {"self"}


@pytest.mark.parametrize("label", [label for label, one in EXPORTED.items() if inspect.isfunction(one)])
def test_an_exported_function_describes_its_result_and_has_an_example(label):
    assert section(EXPORTED[label], "Returns")
    assert ">>>" in section(EXPORTED[label], "Examples")


@pytest.mark.parametrize("label", RESULTS)
def test_a_result_describes_its_fields(label):
    kind = EXPORTED[label]
    fields = {item.name for item in dataclasses.fields(kind) if not item.name.startswith("_")}
    # The other results with several probabilities refer to that of a sweep for the fields that they share.
    shared = set() if kind is alhmc.Result else entries(alhmc.SweepResult, "Attributes")
    assert fields <= entries(kind, "Attributes") | shared
    assert all(name in fields or hasattr(kind, name) for name in entries(kind, "Attributes"))


@pytest.mark.slow
@pytest.mark.parametrize("label", [label for label, one in PUBLIC.items() if ">>>" in (inspect.getdoc(one) or "")])
def test_the_example_gives_what_it_shows(label, tmp_path):
    """Each example starts with no names defined, so that it also works when a reader pastes it."""
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[label]), {}, label, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert attempted
    assert not failed, "".join(report)
    assert not list(tmp_path.iterdir()), "the example left files in the working folder"
