"""The test of a single table, against scipy and against tables pooled by hand."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from multievent.diagnostics.goodness.contingency import independence, signed_independence
from multievent.diagnostics.goodness.mixtures import expected_counts, mixture_test
from multievent.diagnostics.goodness.pooling import pool_ends, pool_mixtures, pool_smallest


def table(*rows):
    return np.array(rows, float)


def test_a_full_table_gets_pearsons_test_without_its_empty_lines():
    outcome = independence(table([10, 0, 20, 7], [0, 0, 0, 0], [15, 0, 9, 30]))
    assert outcome.statistic == pytest.approx(stats.chi2_contingency([[10, 20, 7], [15, 9, 30]]).statistic)
    assert (outcome.df, outcome.method) == (2, "Pearson")


def test_an_expected_count_of_exactly_two_is_not_low():
    assert independence(table([3, 1], [1, 3])).method == "Pearson"
    assert independence(table([3, 1], [1, 2])).method == "Fisher"


def test_sparse_tables_have_fishers_p_value():
    rng = np.random.default_rng(1)
    tables = [rng.integers(0, [[3, 3], [30, 9]]) for _ in range(150)]
    exact = [(counts, independence(counts.astype(float))) for counts in tables]
    exact = [(counts, outcome) for counts, outcome in exact if outcome.method == "Fisher"]
    assert len(exact) > 80
    for counts, outcome in exact:
        assert stats.chi2.sf(outcome.statistic, 1) == pytest.approx(stats.fisher_exact(counts).pvalue)


def test_an_exact_p_value_below_the_smallest_float_gives_a_finite_statistic():
    statistic = independence(table([500, 0], [0, 1e6])).statistic
    log_p = special.gammaln(501) + special.gammaln(1e6 + 1) - special.gammaln(1e6 + 501)
    assert np.log(2) + stats.norm.logsf(np.sqrt(statistic)) == pytest.approx(log_p)


def test_the_sign_follows_the_top_left_cell():
    assert signed_independence(table([30, 10], [10, 30])).signed == pytest.approx(np.sqrt(20))
    assert signed_independence(table([10, 30], [30, 10])).signed == pytest.approx(-np.sqrt(20))


def test_end_pooling_starts_late_and_then_turns_to_the_thinner_end():
    pooled = pool_ends(table([1, 10, 20, 30, 40], [0, 10, 20, 30, 40]))
    assert sorted(pooled.T.tolist()) == [[11, 10], [20, 20], [70, 70]]


def test_smallest_cell_pooling_merges_the_two_thinnest_lines_wherever_they_are():
    assert pool_smallest(table([1, 50, 9, 40], [0, 50, 9, 40])).tolist() == [[10, 50, 40], [9, 50, 40]]
    thin_row = table([30, 30, 30], [1, 0, 0], [20, 20, 20])
    assert pool_smallest(thin_row).tolist() == [[30, 30, 30], [21, 20, 20]]


def test_mixture_pooling_never_merges_bases_and_keeps_a_degree_of_freedom():
    pooled = pool_mixtures(table([1, 0, 1, 0], [0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 4]), 2)
    assert pooled.shape == (3, 3)
    assert pooled.sum(axis=1).tolist() == [3, 2, 5]


def test_exact_mixtures_fit_perfectly():
    bases = table([600, 200, 100, 100], [100, 300, 200, 400])
    outcome = mixture_test(table([0.3, 0.7], [1, 0]) @ bases, bases)
    assert (outcome.statistic, outcome.df) == (pytest.approx(0, abs=1e-5), 4)


def test_a_mixture_of_one_base_is_pearsons_test():
    counts = table([40, 25, 10], [30, 50, 22])
    outcome = mixture_test(counts[:1], counts[1:])
    assert outcome.statistic == pytest.approx(stats.chi2_contingency(counts).statistic, abs=1e-5)


def test_an_empty_base_or_no_mixture_allows_no_test():
    full, empty = table([9, 8, 7, 6], [6, 7, 8, 9]), np.zeros((2, 4))
    assert mixture_test(full, table([9, 8, 7, 6], [0, 0, 0, 0])).df == 0
    assert mixture_test(empty, full).df == 0


@pytest.mark.parametrize("seed", range(6))
def test_no_other_search_finds_a_better_mixture(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.gamma(1, 30, (4, 4))) + np.eye(4)

    def loss(logits):
        weights = special.softmax(logits[:4].reshape(2, 2), axis=1)
        bases = special.softmax(logits[4:].reshape(2, 4), axis=1)
        return -special.xlogy(counts, np.vstack([weights @ bases, bases])).sum()

    rival = min(optimize.minimize(loss, rng.normal(size=12)).fun for _ in range(4))
    ours = -special.xlogy(counts, expected_counts(counts, 2) / counts.sum(axis=1, keepdims=True)).sum()
    assert ours <= rival + 1e-6
    assert ours == pytest.approx(rival, abs=0.01)
