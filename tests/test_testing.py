"""Each check passes a sound model, and fails one with the fault that it is there to find."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive

import multievent as me

phi, p = me.probability("phi"), me.probability("p")
DESIGN, VALUES = me.Design(4, 400), {"phi": 0.8, "p": 0.5}


def cjs(**options):
    return me.Model(
        ["alive", "dead"], ["0", "1"], [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]], **options
    )


def forgets_the_last_occasion(data):
    events = data.events.copy()
    events[(events[:, :-1] > 0).any(axis=1), -1] = 0
    return data.replace(events=events)


def refuses_gaps(data):
    if any("101" in data.history(record) for record in range(data.n_records)):
        raise me.DataError("No gaps.")
    return data


def with_derivative(factor):
    square = primitive(lambda x: np.square(x))
    defvjp(square, lambda result, x: lambda upstream: upstream * factor * x)
    return cjs(terms=[me.Term(lambda x: -square(x), {"x": p})])


@pytest.mark.parametrize(
    ("model", "design", "values"),
    [
        (cjs(), DESIGN, VALUES),
        (with_derivative(2), me.Design(4, 400, unsampled=[2]), VALUES),
        (
            cjs().constrain(phi="~ sex"),
            me.Design(4, 300, groups={"sex": ["M", "F"]}),
            VALUES | {"phi": {"M": 0.5, "F": 0.8}},
        ),
        (cjs().with_links(phi="identity"), me.Design(16, 50), VALUES),
        (
            cjs().constrain(phi="~ mass"),
            me.Design(4, 300, covariates={"mass": lambda generator, n: generator.normal(size=n)}),
            VALUES | {"phi": me.Coefficients({"Intercept": 1, "mass": 0.5})},
        ),
        (cjs().constrain(p="~ (1 | time)"), me.Design(12, 100), VALUES | {"sd_p_time": 0.8}),
        (cjs().constrain(p="~ (1 | individual)"), me.Design(7, 300), VALUES | {"sd_p_individual": 1}),
        (me.Joint(a=cjs(), b=cjs()), {"a": DESIGN, "b": me.Design(3, 100)}, VALUES),
    ],
)
def test_sound_models_pass(model, design, values):
    me.testing.check_model(model, design, values)


def test_merged_histories_do_not_sum_to_one():
    # First caught at 3: both histories become 0010, whose probability is 1 - 0.8 x 0.5.
    with pytest.raises(AssertionError, match="1.2 for an animal first caught at time 3"):
        me.testing.check_sums_to_one(cjs(prepare=forgets_the_last_occasion), DESIGN, VALUES)


def test_refused_histories_do_not_sum_to_one():
    with pytest.raises(me.testing.CheckFailure, match="0.84 for an animal first caught at time 2"):
        me.testing.check_sums_to_one(cjs(prepare=refuses_gaps), DESIGN, VALUES)


def test_a_wrong_derivative_is_traced_to_its_parameter():
    with pytest.raises(me.testing.CheckFailure, match="\n  p: gradient") as failure:
        me.testing.check_gradient(with_derivative(2.01), DESIGN, VALUES)
    assert "phi:" not in str(failure.value)


def test_a_biased_likelihood_does_not_recover_the_truth():
    biased = cjs(terms=[me.Term(lambda x: 500 * anp.log(x), {"x": p})])
    with pytest.raises(me.testing.CheckFailure, match="\n  p: truth 0.5, estimate 0.[6-9]"):
        me.testing.check_recovery(biased, DESIGN, VALUES)


def test_values_that_the_formulas_cannot_express_fail():
    with pytest.raises(me.testing.CheckFailure, match="no single true value:\n  phi"):
        me.testing.check_recovery(cjs(), DESIGN, VALUES | {"phi": [0.9, 0.5, 0.7]})


def test_recovery_does_not_pass_with_nothing_to_compare():
    with pytest.raises(me.testing.CheckFailure, match="nothing could be compared"):
        me.testing.check_recovery(cjs(), me.Design(2, 400), VALUES)


def test_a_deficiency_fails_unless_it_is_the_one_stated():
    model = cjs().constrain(phi="~ time", p="~ time")
    with pytest.raises(me.testing.CheckFailure, match="6 parameters and rank 5"):
        me.testing.check_identifiability(model, DESIGN)
    me.testing.check_model(model, DESIGN, VALUES, deficiency=1)
    with pytest.raises(me.testing.CheckFailure, match="where 1 was expected"):
        me.testing.check_identifiability(cjs(), DESIGN, deficiency=1)


def test_check_model_reports_every_failure():
    with pytest.raises(me.testing.CheckFailure, match="(?s)fails 2 of 4.*check_sums_to_one.*check_recovery"):
        me.testing.check_model(cjs(prepare=forgets_the_last_occasion), DESIGN, VALUES)
