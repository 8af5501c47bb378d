import pytest

from multievent.data.gepat import parse_pattern
from multievent.errors import DataError

TWO_SITES = """%%%% VERSION 2.0 %%%%%%
3
%%%% Initial state %%%%%%
1
1 2 start
a *
%%%% Transition %%%%%%
2
3 3 survival
s - *
- s *
- - *
3 3
* m -
m * -
- - *
%%%% Event %%%%%%
1
3 3 capture
* d -
* - d
* - -
"""


def test_blocks_steps_and_cells():
    pattern = parse_pattern(TWO_SITES)
    assert (pattern.n_states, pattern.n_events) == (3, 3)
    assert pattern.initial[0].cells == (("a", "*"),)
    assert [step.label for step in pattern.transition] == ["survival", ""]
    assert pattern.event[0].cells[1] == ("*", "-", "d")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n3\n", "\n2\n", "Line 2 announces 2 blocks"),
        ("s - *", "s *", "Line 10, row 1 of transition step 1, has 2 cells"),
        ("s - *", "s * *", "Line 10.* more than one"),
        ("s - *", "exit() - *", r"Line 10.* 'exit\(\)'"),
        ("1 2 start\na *", "1 3 start\na * -", "line 5 has 3 columns, but needs 2"),
        ("3 3\n* m -\n", "2 3\n", "line 13 has 2 rows"),
        ("* - -\n", "", "ends before row 3 of event step 1"),
        ("* - -\n", "* - -\n* - -\n", "Line 23 comes after"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(DataError, match=message):
        parse_pattern(TWO_SITES.replace(old, new))
