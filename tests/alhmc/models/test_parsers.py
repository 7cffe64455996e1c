import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alhmc.models.external.templates import Template
from alhmc.models.limit_state.formula import Formula
from alhmc.text import decode, parse_number, reversibly_decoded

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
ARITHMETIC = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "1e2"]),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join) | inner.map("(-{})".format),
    max_leaves=8,
)


@given(FLOATS, st.sampled_from("eEdD"))
def test_numbers_in_any_exponent_letter(value, letter):
    assert parse_number(f" {value:.17e} ".replace("e", letter)) == value


@given(st.floats(1e-300, 1e-100) | st.floats(1e101, 1e300))
def test_fortran_drops_the_letter_of_a_long_exponent(value):
    assert parse_number(f"{value:.17e}".replace("e", "")) == value


@pytest.mark.parametrize("text", ["", "*****", "1,5", "1_000", "1.0-2", "0x10", "1.2.3"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


@given(st.binary(max_size=200))
def test_any_bytes_survive_their_encoding(data):
    text, encoding = reversibly_decoded(data)
    assert text.encode(encoding) == data


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_templates_keep_their_encoding_and_line_ends(encoding):
    text = "** Träger {} {{1 2}}\r\n{{ E }}, {{E:.1f}}\r\n"
    Path("deck").write_bytes(text.encode(encoding))
    Template.read(Path("deck")).write(Path("filled"), {"E": 2.5})
    assert Path("filled").read_bytes() == "** Träger {} {{1 2}}\r\n2.500000000000e+00, 2.5\r\n".encode(encoding)
    assert decode(text.encode(encoding)) == text.replace("\r", "")


@given(FLOATS)
def test_the_default_format_fits_the_twenty_characters_of_calculix(value):
    assert len(Template("{{x}}", "deck").fill({"x": value})) <= 20


@given(ARITHMETIC, st.floats(-9, 9), st.floats(-9, 9))
def test_a_formula_agrees_with_python(text, a, b):
    assert Formula(text)(a=a, b=b) == pytest.approx(eval(text, {"a": a, "b": b}))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * a^2", 18),
        ("max(1, a, 2) + sqrt(4)", 5),
        ("cos(pi)", -1),
        ("1 < a <= 3", 1),
        ("9**9**a**3", math.inf),
        ("max(1,5), 3-a,3*a", (5, 0, 9)),
        ("a, -a", (3, -3)),
    ],
)
def test_formulas(text, value):
    assert Formula(text)(a=3) == value


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "a.real",
        "[a]",
        "a[0]",
        "lambda: 1",
        "'a'",
        "a +",
        "",
        "sqrt(a, a)",
        "(b := 1)",
        "-" * 4000 + "1",
        "1" * 400,
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match="formula"):
        Formula(text)
    assert not Path("made").exists()


@given(st.text(max_size=30))
def test_any_text_is_a_formula_or_a_value_error(text):
    try:
        formula = Formula(text)
    except ValueError:
        return
    assert formula(**dict.fromkeys(formula.variables, 1.0)) is not None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R - 1,5*S", "decimal comma in 1,5: write 1.5"),
        ("R - (0,85 * S)", "decimal comma in 0,85"),
        ("max(R, (1,5))", "decimal comma in 1,5"),
        ("9**9**9 - S", r"9 \*\* 9 \*\* 9 overflows"),
        ("S - exp(1000)", r"exp\(1000\) overflows"),
        ("lambda.real", "not 'lambda.real'"),
    ],
)
def test_a_slip_in_a_formula_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        Formula(text)


def test_a_comma_after_a_name_that_ends_in_a_digit_parts_two_modes():
    assert Formula("3-x1,3-x2")(x1=1, x2=2) == (2, 1)


@given(
    st.lists(
        st.sampled_from(["\u00b5", "\u03bc", "\u03d5", "\u03c6", "lambda", "yield", "True", "_0_", "e5", "if"]),
        min_size=2,
        max_size=2,
        unique=True,
    )
)
def test_any_declared_name_works_and_no_two_are_taken_for_each_other(names):
    formula = Formula(f"{names[0]} - 2e1*{names[1]}")
    formula.check_variables(names)
    assert formula(**dict(zip(names, (10, 2), strict=True))) == -30


def test_the_micro_sign_serves_for_a_greek_mu_that_is_alone():
    formula = Formula("2 * \u00b5")
    formula.check_variables(["\u03bc"])
    assert (formula(**{"\u03bc": 4}), formula.takes("\u03bc")) == (8, True)


def test_any_name_can_be_written_between_backticks_and_the_error_says_so():
    assert Formula("`wind load` - 2 * `f-y`")(**{"wind load": 10, "f-y": 1}) == 8
    for text in ("wind load", "3 - f-y", "a.b"):
        with pytest.raises(ValueError, match="between backticks"):
            Formula(text).check_variables(["wind load", "f-y", "a.b"])
