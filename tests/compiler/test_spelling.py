import ast
import random
import warnings

from multievent.compiler.formulas.spelling import respelt

PIECES = [*"'\"\\dnu1fe.rb x#\n()j_+é", "'''", "777", "0x1", "0b1", "if ", "else ", "or ", "in "]


def parsed(code):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            tree = ast.dump(ast.parse(code, mode="eval"))
        except SyntaxError:
            tree = None
    return tree, bool(caught)


def test_python_reads_respelt_code_the_same_way_and_does_not_warn():
    generator, warned = random.Random(1), 0
    for _ in range(5000):
        form = generator.choice(["{}", "{}", "'{}'", "b'{}'", "r'{}'"])
        code = form.format("".join(generator.choices(PIECES, k=generator.randint(1, 7))))
        tree, warns = parsed(code)
        assert parsed(respelt(code)) == (tree, False), code
        warned += warns
    assert warned > 50
