import math
import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sojourn import InvalidModelError, TooLargeError
from sojourn.processes.formula import LevelFunction, level_function
from sojourn.processes.formula_parser import MAX_DEPTH, MAX_LENGTH

NAMES = {"pi": math.pi, "min": min, "max": max, "abs": abs}
NAMES |= {name: getattr(math, name) for name in ("sin", "cos", "exp", "log", "sqrt")}
SIGNS = ["+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"]


def value(text, x):
    made = level_function(text)
    return float(made(np.array([x]))[0]) if isinstance(made, LevelFunction) else made


def joined(parts):
    """Few brackets, so that precedence decides."""
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from(SIGNS), parts),
        st.builds(
            "{}({})".format, st.sampled_from(["", "-", "+", "sin", "cos", "abs", "sqrt", "log"]), parts
        ),
        st.builds("-{}".format, parts),
        st.builds("{}({}, {}, {})".format, st.sampled_from(["min", "max"]), parts, parts, parts),
        st.builds("{} if ({}) else {}".format, parts, parts, parts),
    )


formulas = st.recursive(st.sampled_from(["x", "x", "pi", "2.", ".5", "3.0", "1e-1"]), joined, max_leaves=10)


@given(formulas, st.sampled_from([0.0, 0.25, 1.0, 2.0, 3.0]))
def test_a_formula_means_what_python_would_make_of_it(text, x):
    try:
        expected = eval(text, {"__builtins__": {}, "x": x, **NAMES})  # The text is this test's own.
        found = value(text, x)
    except (ArithmeticError, ValueError, TypeError) as error:
        assert not isinstance(error, InvalidModelError) or "finite" in str(error)
        return
    assume(not isinstance(expected, complex) and not ("**" in text and math.isnan(found)))
    assert found == pytest.approx(float(expected), rel=1e-6, abs=1e-12)
    assert value(text.replace("**", "^"), x) == found


pieces = st.sampled_from([*SIGNS, *NAMES, "x", "1", "9e99", "(", ")", ",", "if", "else", " ", "^", ".", "["])


@given(st.one_of(st.text(max_size=30), st.lists(pieces, max_size=25).map(" ".join)))
def test_any_text_is_a_formula_or_is_refused_with_a_position(text):
    try:
        assert isinstance(value(text, 1.5), float)
    except InvalidModelError as error:
        assert 1 <= int(re.search(r" at position (\d+) of ", str(error))[1]) <= len(text) + 1
        assert str(error).isprintable()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2^-x", 0.25),
        ("x^3^2", 512),
        ("1 < x <= 2", 1),
        ("1 + (x > 1)", 2),
        ("1 if x < 1 else 2 if x < 2 else 3", 3),
        ("log(x - 3) if x > 3 else 7", 7),
        ("x > 3 and log(x - 3) < 0", 0),
        ("exp(1)\n * x", 2 * math.e),
        (" + ".join(["x"] * 400), 800),
        ("(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH, 2),
    ],
    ids=lambda case: str(case)[:20],
)
def test_values(text, expected):
    assert value(text, 2.0) == expected


def test_a_comparison_does_not_hide_a_value_that_is_no_number():
    assert math.isnan(value("1 if log(x - 3) < 0 else 2", 2.0))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 * y", "'y' is not allowed at position 5"),
        ("x.real", "'.' is not allowed at position 2"),
        ("1 + tan(x)", "'tan' is not allowed at position 5"),
        ("__import__('math')", "'__import__' is not allowed at position 1"),
        ("[x][0]", "'[' is not allowed at position 1"),
        ("x % 2", "position 3"),
        ("x(2)", "'(' is out of place at position 2"),
        ("2x", "put an operator"),
        ("x // 2", "position 4"),
        ("sin(x, 1)", "one argument"),
        ("min(x)", "two or more"),
        ("(x", "')' is missing at position 3"),
        ("1 if x", "'else' is missing"),
        ("", "a value is missing"),
        ("9**9**9**9", "'**' gives inf at position 5"),
        ("1/0", "must be finite"),
        ("x+" * MAX_LENGTH + "x", "the limit is 2,000"),
        ("(" * 900 + "x" + ")" * 900, "depth limit of 32"),
        ("-" * 1900 + "x", "depth limit"),
        ("x^" * 900 + "x", "depth limit"),
        ("(0<" * 30 + "x" + "<1)" * 30, "nest too deeply"),
    ],
    ids=lambda case: case[:20],
)
def test_what_is_outside_the_grammar_is_refused(text, words):
    with pytest.raises(InvalidModelError, match=re.escape(words)):
        level_function(text)


def test_the_search_for_breaks_is_bounded():
    tangle = level_function(f"max({','.join(f'abs(x-{k})' for k in range(180))})")
    with pytest.raises(TooLargeError, match="Simplify"):
        tangle.landmarks(np.linspace(0.01, 200, 20_000), 100)


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        ("1 if x < 3 else 2", [3]),
        ("min(x^2, 2) + abs(x - pi)", [2**0.5, math.pi]),
        ("1 + ((x - 4.1)^2 < 1e-12)", [4.1 - 1e-6, 4.1 + 1e-6]),
        ("exp(-1e8 * (x - 5.55)^2)", [5.55]),
        (lambda x: 1 if x < 3 else 2, [3]),
        (lambda x: np.minimum(x**2, 2) + abs(x - 5), [2**0.5, 5]),
    ],
)
def test_breaks_are_found(function, breaks):
    found = level_function(function).landmarks(np.linspace(0.01, 10, 200), 100)
    assert all(abs(found - point).min() < 1e-9 for point in breaks) and len(found) <= 2 * len(breaks)
