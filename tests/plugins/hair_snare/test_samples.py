from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare, poisson

import multievent as me
from multievent_hair_snare.likelihood import Likelihood
from multievent_hair_snare.samples import Samples
from multievent_hair_snare.simulation import simulate_samples, subsample


@pytest.mark.parametrize(
    "identified, collected, genotyped, message",
    [
        ([[1, 2], [0, 1]], [5, 5], [1, 2], "occasion 2, 3 samples were identified but only 2 genotyped"),
        ([[1, 2], [0, 1]], [5, 5], [6, 3], "occasion 1, 6 samples were genotyped but only 5 collected"),
        ([[1, 2]], [5], [1, 2], "1 totals for 2 occasions"),
        ([[1, 2], [-1, 0]], [5, 5], [3, 3], "animal 2, occasion 1"),
        ([[1, 2]], [5, np.nan], [3, 3], "`collected` is nan at occasion 2"),
        ([[1, 2]], [5, 5], [2.5, 3], "`genotyped` is 2.5 at occasion 1"),
        ([1, 2], [5, 5], [3, 3], "each animal and occasion"),
        ([[1, 2]], "many", [3, 3], "`collected` must hold"),
    ],
)
def test_bad_counts_name_their_place(identified, collected, genotyped, message):
    with pytest.raises(me.DataError, match=message):
        Samples(identified, collected, genotyped)


def test_absurd_totals_meet_a_limit():
    with pytest.raises(me.LimitError, match="occasion 1"):
        Samples([[1]], [1e12], [1])


@pytest.mark.parametrize("change", [{"p": 1.2}, {"rate": 0}, {"abundance": 2.5}, {"success": [1, 1, 1]}])
def test_bad_values_are_named(change):
    values = {"abundance": 5, "occasions": 2, "p": 0.5, "c": 0.5, "rate": 1} | change
    with pytest.raises(me.ValuesError, match=f"`{next(iter(change))}`"):
        simulate_samples(np.random.default_rng(0), **values)


def test_counts_are_zero_truncated_poisson():
    samples = simulate_samples(np.random.default_rng(0), abundance=20_000, occasions=1, p=1, c=1, rate=1.5)
    observed = np.bincount(np.minimum(samples.identified[:, 0], 6))[1:]
    expected = np.append(poisson.pmf(range(1, 6), 1.5), poisson.sf(5, 1.5)) / poisson.sf(0, 1.5)
    assert chisquare(observed, 20_000 * expected).pvalue > 0.001


@pytest.mark.parametrize("afterwards", [False, True])
def test_data_sets_arise_as_often_as_the_likelihood_says(afterwards):
    rng, values, runs = np.random.default_rng(1), {"p": 0.6, "c": 0.25, "rate": 0.4, "success": 0.7}, 5000
    outcomes = Counter()
    for _ in range(runs):
        samples = simulate_samples(
            rng, abundance=2, occasions=2, retention=1 if afterwards else 0.6, **values
        )
        if afterwards:
            samples = subsample(rng, samples, 0.6)
        rows = tuple(sorted(map(tuple, samples.identified)))
        outcomes[rows, tuple(samples.collected), tuple(samples.genotyped)] += 1
    common = [(outcome, count) for outcome, count in outcomes.most_common(40) if outcome[0]]
    expected = [
        runs
        * np.exp(Likelihood(Samples(*outcome), 0.6).by_abundance(2, **values))
        / (2 if len(set(outcome[0])) < len(outcome[0]) else 1)
        for outcome, _ in common
    ]
    observed = [count for _, count in common]
    assert len(observed) > 15
    assert chisquare([*observed, runs - sum(observed)], [*expected, runs - sum(expected)]).pvalue > 0.001
