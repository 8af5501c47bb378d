import random

import formulaic
import pytest

import multievent as me
from multievent.compiler.formulas.parsing import parse


def terms(text):
    return [":".join(factor.text for factor in term) or "1" for term in parse("phi", text).terms]


def test_a_power_has_formulaics_terms_in_its_order():
    generator = random.Random(1)
    for _ in range(60):
        base = generator.sample(["a", "b", "c", "d", "c:a", "d:b", "b:c:d"], generator.randint(1, 3))
        text = f"~ ({' + '.join(base)}){generator.choice(['^', '**'])}{generator.randint(1, 5)} + e"
        assert terms(text) == [str(term) for term in formulaic.Formula(text)], text


def test_a_high_power_is_every_interaction():
    assert terms("~ (a + b)^999999999999") == ["1", "a", "b", "a:b"]
    assert len(terms(f"~ ({' + '.join('abcdefghi')})^9")) == 2**9


@pytest.mark.parametrize("exponent", ["0", "0.5", "b", "(-1)"])
def test_other_exponents_are_refused(exponent):
    with pytest.raises(me.FormulaError):
        terms(f"~ (a + b)^{exponent}")
