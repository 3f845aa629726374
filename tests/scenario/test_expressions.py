"""The parser of custom problems' expressions."""

import math
import random

import casadi as ca
import pytest

from ocp import ScenarioError
from ocp.scenario.custom.expressions import FUNCTIONS, parse_expression, parse_relations
from ocp.scenario.parsing.places import Place

VALUES = {"x": 0.7, "y": 1.3, "lambda": 0.2}
SYMBOLS = {name: ca.SX.sym(name) for name in VALUES}
PLACE = Place.on_line("p.yaml", 3).at("dynamics").at("x")


def evaluated(expression):
    return float(ca.Function("f", list(SYMBOLS.values()), [expression])(*VALUES.values()))


def value(text):
    return evaluated(parse_expression(text, SYMBOLS, PLACE))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7),
        ("8/4/2 - 1 - 1", -1),
        ("-2**2", -4),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("1/2", 0.5),
        ("- -+x", 0.7),
        ("1e3 + .5 + 2. + 1E-1", 1002.6),
        ("lambda * cos(pi)", -0.2),
        ("min(x, y) - max(x, y) + abs(-x)", 0.1),
        ("atan2(x, y) + hypot(3, 4)", math.atan2(0.7, 1.3) + 5),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", [name for name, (_, count) in FUNCTIONS.items() if count == 1 and hasattr(math, name)])
def test_functions_are_those_of_math(name):
    argument = "y" if name == "acosh" else "x"
    assert value(f"{name}({argument})") == pytest.approx(getattr(math, name)(VALUES[argument]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + lamda", 'unknown name "lamda" at character 5. Did you mean "lambda"'),
        ("x.real", 'unexpected "." at character 2. Expressions have no attributes'),
        ("x + open(y)", '"open" is not an allowed function at character 5'),
        ("__import__('os')", '"__import__" is not an allowed function at character 1'),
        ("x(y + 1)", "To multiply, write"),
        ("x[0]", "at character 2. Expressions have no indexing"),
        ("x^2", r"at character 2. Write powers with \*\*"),
        ("2x", "at character 2. Put an operator"),
        ("0,5*x", "decimal point"),
        ("x if y else 1", 'unexpected "if" at character 3'),
        ("x <= y", "Only a constraint compares"),
        ("(x + 1", "ends too soon at character 7"),
        ("min(x)", "wrong number of arguments"),
        ("9**9**9**9", "power .* is too large at character 5"),
        ("x**1e9", "power 1e.09 is too large at character 2"),
        ("10**999", "no finite number at character 3"),
        ("1e999", "no finite number at character 1"),
        ("x + 1/0", "no finite number at character 6"),
        ("log(-1)", "no finite number at character 1"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested more than 50 deep at character 52", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested more than 50 deep", id="signs"),
        pytest.param("x**" * 5000 + "x", "nested more than 50 deep", id="powers"),
        pytest.param("sin(" * 3000 + "x" + ")" * 3000, "nested more than 50 deep", id="calls"),
        pytest.param("x+" * 20000 + "x", "too long", id="length"),
    ],
)
def test_refusals_give_the_position(text, message):
    with pytest.raises(ScenarioError, match=f"^p.yaml:3: dynamics.x: .*{message}"):
        value(text)


def test_a_long_sum_is_not_nesting():
    assert value("+".join(["x"] * 9000)) == pytest.approx(6300)


def test_relations():
    links = parse_relations("2 >= x <= y + 1==3", SYMBOLS, PLACE)
    assert [(evaluated(left), sign, evaluated(right), text) for left, sign, right, text in links] == [
        (2, ">=", 0.7, "2 >= x"),
        (0.7, "<=", 2.3, "x <= y + 1"),
        (2.3, "==", 3, "y + 1==3"),
    ]
    for text in ("x", "x < 1", "x = 1", "0 <= x < 1"):
        with pytest.raises(ScenarioError, match="Write a <= b, a >= b or a == b"):
            parse_relations(text, SYMBOLS, PLACE)


def random_expression(rng, depth):
    """Text with few brackets, so that precedence matters. It is valid Python too."""
    if depth == 0:
        return rng.choice(["x", "y", "2.0", "0.5", "3e-1", "pi"])
    a, b = random_expression(rng, depth - 1), random_expression(rng, rng.randrange(depth))
    return rng.choice(
        [f"{a} + {b}", f"{a}-{b}", f"{a}*{b}", f"{a}/y", f"-{a}", f"({a})", f"sin({a})", f"y**-cos({a})**2"]
    )


def test_random_expressions_mean_what_they_do_in_python():
    rng = random.Random(1)
    names = {**VALUES, "pi": math.pi, "sin": math.sin, "cos": math.cos}
    for _ in range(500):
        text = random_expression(rng, rng.randint(1, 6))
        assert value(text) == pytest.approx(eval(text, names), rel=1e-9, abs=1e-9), text


def test_random_text_is_parsed_or_refused_in_one_line():
    rng = random.Random(2)
    words = [
        *"xy()+-*/,.[]{}'\"\\:;=<>@%&|~!#_ \n\0²é\u0661",
        "**",
        "1",
        "0",
        "1e308",
        "exp(",
        "min(",
        "import",
        "__class__",
    ]
    parsed = 0
    for _ in range(4000):
        letters = list(random_expression(rng, 2)) if rng.random() < 0.5 else []
        for _ in range(rng.randint(1, 5)):
            letters.insert(rng.randint(0, len(letters)), rng.choice(words))
        try:
            expression = parse_expression("".join(letters), SYMBOLS, PLACE)
        except ScenarioError as error:
            assert str(error).isprintable() and " at character " in str(error)
        else:
            parsed += 1
            assert {symbol.name() for symbol in ca.symvar(expression)} <= set(SYMBOLS)
    assert parsed > 50
