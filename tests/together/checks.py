"""What must hold for every model. Each check takes a `Trial`, and raises AssertionError where it does not."""

import copy
import itertools
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import multievent as me
from multievent.simulation.expected import expected_histories
from multievent_classic.population import Population
from tests.together import direct, engine
from tests.together.direct import Animal, Place
from tests.together.tables import figures_at, require
from tests.together.trial import FLAT

CHECKS = {}
_SIMULATED, _UNLIKELY = 30_000, 1e-7
_FINE_NODES = [1, 41, 17]


def check(function):
    CHECKS[function.__name__] = function
    return function


def _require_close(found, wanted, tolerance, what):
    # Where every history is certain, log L is 0 but for rounding, and a relative tolerance is none.
    assert abs(found - wanted) <= max(tolerance, 1e-12), f"{what} is {found}, not {wanted}"


def _true_values(trial, as_functions):
    if as_functions:
        return engine.as_functions(trial.r, trial.truth)
    return trial.coefficients(engine.columns_of(trial.model, trial.data))


def _with_sizes(r, sizes):
    other = copy.copy(r)
    other.batches = [
        type(batch)(**vars(batch) | {"size": n}) for batch, n in zip(r.batches, sizes, strict=True)
    ]
    return other


@check
def likelihood(trial):
    """The engine's is the direct one. Shared effects, which it integrates roughly, are given an sd of 0."""
    r, nodes = trial.r, _FINE_NODES[len(trial.r.individual_effects)]
    records = direct.records_of(r, trial.truth._replace(normals={}), nodes, r.loss)
    counts = trial.random("counts").integers(0, 3, len(records))
    records = [x._replace(count=n + (not x.lost)) for x, n in zip(records, counts, strict=True)]
    data, shared = engine.data_of(r, records), {f"sd_{name}_{grouping}" for name, grouping, _ in r.normals}
    model = trial.model.constrain(**dict.fromkeys(shared, 0.0))
    expected = sum(record.count * np.log(record.chance) for record in records)
    for as_functions in (False, True):
        values = {name: x for name, x in _true_values(trial, as_functions).items() if name not in shared}
        _require_close(
            model.loglik(data, values), expected, -expected * (1e-4 if nodes > 1 else 1e-8), "log L"
        )


@check
def simulation(trial):
    """Frequencies are those of the likelihood, from a design and from real data as the design."""
    r, nodes = trial.r, _FINE_NODES[len(trial.r.individual_effects)]
    size = _SIMULATED // len(r.batches)
    examples = {(x.batch, x.lost): x for x in trial.records}.values()
    shares = Counter(record.batch for record in examples)
    real = engine.data_of(r, [x._replace(count=size // shares[x.batch]) for x in examples])
    real_sizes = np.bincount(engine.batches_of(real), real.counts)
    studies = (engine.design_of(r, [size] * len(r.batches)), [size] * len(r.batches)), (real, real_sizes)
    swapped = r.seed % 2 and r.condition != "seen"  # the columns of a fit do not say how many are seen
    for k, (study, sizes) in enumerate(studies):
        # `simulate` is this call, without the shared effects that were drawn.
        data, *drawn = trial.model._realise(study, _true_values(trial, (k + swapped) % 2 == 0), r.seed)
        point = trial.truth._replace(normals=engine.normals_in(*drawn))
        records = direct.records_of(_with_sizes(r, sizes), point, nodes)
        is_population = r.condition == "seen" and study is not real
        expected = [x.count if is_population else sizes[x.batch] * x.chance for x in records]
        if study is real and "dots_after_losses" in r.tags and not r.from_start:
            continue  # beyond the period of a loss, dots stand
        _require_frequencies(data, records, np.array(expected))


def _require_frequencies(data, records, expected):
    seen = Counter(zip(engine.batches_of(data).tolist(), map(tuple, data.events.tolist()), strict=True))
    observed = np.array([seen.pop((record.batch, record.events), 0) for record in records])
    assert not seen, f"Impossible histories were simulated: {list(seen)[:3]}"
    captures = np.array([np.greater(record.events, 0).sum() for record in records])
    # Many cells drown a small shift, which the numbers of captures show.
    for cell in (np.where(expected > 20, np.arange(len(records)) + 1, 0), captures):
        found, wanted = np.bincount(cell, observed), np.bincount(cell, expected)
        statistic = ((found - wanted) ** 2 / np.maximum(wanted, 20)).sum()
        assert stats.chi2.sf(statistic, (wanted > 0).sum()) > _UNLIKELY, (
            f"Simulated {found}, expected {wanted}"
        )


@check
def expected_data(trial):
    """The histories that `expected_values` lists are the direct ones."""
    r, ones = trial.r, [1] * len(trial.r.batches)
    design = engine.design_of(r, ones)
    problem = trial.model._compile(design, engine.as_functions(r, trial.truth))
    if (listed := expected_histories(problem, problem.sources[0])) is None:
        assert r.individual_effects
        return
    keys = zip(engine.batches_of(listed).tolist(), map(tuple, listed.events.tolist()), strict=True)
    found = Counter(dict(zip(keys, listed.counts, strict=True)))
    records = direct.records_of(_with_sizes(r, ones), trial.truth._replace(normals={}), 1)
    wanted = Counter({(record.batch, record.events): record.count for record in records})
    for key in {*found, *wanted}:
        _require_close(found[key], wanted[key], 1e-9, f"The count of {key}")


def _allowance(trial, rows):
    """Shared effects are shrunk, so they only approach the truth."""
    if not trial.r.normals:
        return 0.05 * rows["se"].to_numpy() + 1e-7
    # They can also push a ridge to a boundary, which the other standard errors then take as known.
    tables = (trial.fit.estimates(name) for name in trial.places if not name.startswith("sd_"))
    return np.inf if any((own["status"] == "boundary").any() for own in tables) else 6 * rows["se"].to_numpy()


@check
def ringing_table(trial):
    """Real animals, written as an untidy row for each encounter, read back to the same likelihood."""
    data = trial.small_fit.data
    data = data.take((data.events > 0).any(axis=1) & ~data.lost)
    if data.schedule.robust or not data.n_records:
        return
    data = data.replace(counts=np.ones(data.n_records))
    random, rows = trial.random("table"), []
    for record, occasion in zip(*np.nonzero(data.events), strict=True):
        code = "." if data.events[record, occasion] < 0 else data.codes[data.events[record, occasion]]
        for day in (f"{2001 + occasion}-12-20", f"{2002 + occasion}-02-03")[random.integers(2) :]:
            ring = random.choice(["AB-{:04d}", "ab{}"]).format(record + 1)
            rows.append({"ring": ring, "date": day, "event": code, "net": random.choice(["north", "south"])})
    table = pd.DataFrame(rows).sample(frac=1, random_state=1)
    years = range(2001, 2001 + data.n_occasions)
    back = me.Histories.from_frame(table, season_start="09-01", occasions=years, tidy_names=True)
    order = np.argsort([int(name.lstrip("ABab-")) for name in back.names])
    read = data.replace(events=back.events[order], codes=back.codes)
    values = trial.coefficients(engine.columns_of(trial.model, data))
    _require_close(trial.model.loglik(read, values), trial.model.loglik(data, values), 1e-9, "log L")


@check
def recovery(trial):
    """A fit to the expected counts returns the truth, wherever it says that it can."""
    r, fit = trial.r, trial.fit
    assert fit.converged, fit
    if not r.normals:
        best = sum(record.count * np.log(record.chance) for record in trial.records)
        _require_close(fit.neg2loglik, -2 * best, 2e-3, "-2 log L")
    for name, places in trial.places.items():
        if not (r.normals and name.startswith("sd_")):
            rows = figures_at(r, fit.estimates(name), places)
            true = trial.values(trial.truth, places)[0, rows["place"]]
            near = np.abs(rows["estimate"] - true) <= _allowance(trial, rows)
            require(near | (rows["status"] != "estimable"), f"{name} is not the truth", rows, true=true)


@check
def abundance(trial):
    """A count of animals is the true one, or is withheld with a reason and for cause."""
    r, fit = trial.r, trial.fit
    for name in r.counts:
        if name not in fit.names:
            assert name == "number" and (r.individual_effects or "first_order_events" in r.tags)
            assert f"{name} is withheld" in " ".join(str(fit).split())
            continue
        rows, counts = fit.estimates(name), direct.true_counts(r, name, trial.nodes)
        true = np.array([counts[time] for time in rows.get("time", [None])])
        near = np.abs(rows["estimate"] - true) <= _allowance(trial, rows)
        require(near | (rows["status"] != "estimable"), f"{name} is not the truth", rows, true=true)


@check
def full_likelihood(trial):
    """With a term for the animals never seen, abundance approaches the truth."""
    r = trial.r
    if (
        r.condition != "seen"
        or r.uses("x", "w", "site")
        or r.normals
        or r.batches[-1].covariates.get("plot") == "far"
    ):
        return
    conditional, total = trial.fit.estimates("abundance").iloc[0], sum(batch.size for batch in r.batches)
    if not conditional["se"] < 0.02 * total:
        return
    population, free = Population(True, ()), set(trial.fit.coefficients["parameter"])
    model = trial.model.with_term(*population.terms).derive(abundance=population.abundance)
    model = model.constrain(f0="~ sex" if r.uses("sex") else "~ 1")
    start = {
        name: me.Coefficients(own)
        for name, own in trial.point_of(trial.fit).coefficients.items()
        if name in free
    }
    start["f0"] = (total - trial.data.counts.sum()) / len(r.batches)
    fit = model.fit(
        trial.data, starts=1, start=start, nodes=trial.nodes if trial.nodes > 1 else None, workers=1
    )
    _require_close(
        fit.estimates("abundance")["estimate"].iloc[0], total, 3 + 0.2 * conditional["se"], "abundance"
    )


def _limits(r, point, place):
    animal = Animal(r, place.batch, point)
    if place.family in r.families:
        return animal.limits(place)
    derived, ends = r.derived[place.family], []
    moments = [(t, 0) for t in r.last_visits[:-1]] if derived.spans else [place[3:]]
    reads = [Place(*read, place.batch, *moment) for read in derived.reads for moment in moments]
    for end in range(2):  # each derived quantity rises with all that it reads
        animal.met = {read: animal.limits(read)[end] for read in reads}
        ends.append(animal.value(place))
    return ends


def _require_direct(trial, r, table, point, places, what):
    rows = figures_at(r, table, places)
    value = trial.values(point, places, r)[0, rows["place"]]
    # No value is given where the study does not reach, and a coefficient that is not estimable says nothing.
    agrees = np.isclose(rows["estimate"], value, rtol=1e-6, atol=1e-12)
    agrees |= rows["estimate"].isna() & (rows["status"] == "redundant")
    require(agrees, f"{what} is not the direct value", rows, direct=value)
    return rows


def _rescaled(r, changes):
    """The same animals and occasions, with `factor * x + shift` for each covariate named."""

    def changed(covariates):
        return {
            name: (np.multiply(x, changes[name][0]) + changes[name][1]).tolist() if name in changes else x
            for name, x in covariates.items()
        }

    other = copy.deepcopy(r)
    other.occasion_covariates = changed(r.occasion_covariates)
    for batch in other.batches:
        batch.covariates = changed(batch.covariates)
    return other


def _tables_of(trial, fit):
    r, point, random = trial.r, trial.point_of(fit), trial.random("predict")
    extreme = _rescaled(r, dict.fromkeys(("x", "w", "rain"), (float(random.choice([40, 3000])), 0)))
    given = [name for name in ("sex", "site", "x", "w", "rain") if r.uses(name)]
    given += ["time"] * any(grouping == "time" for _, grouping, _ in r.normals)
    for name, places in trial.places.items():
        listed = _require_direct(trial, r, fit.estimates(name), point, places, name)
        if r.normals:
            table = fit.estimates(name, effects=False)
            _require_direct(trial, r, table, point._replace(normals={}), places, f"{name} without effects")
        # A prediction gives a covariate one value on all occasions, which suits no value that reads several.
        reads_several = places[0].t is None or getattr(r.families.get(name), "across", None)
        if reads_several and {"w", "rain", "time"} & set(given):
            continue
        chosen = sorted(set(random.integers(len(places), size=4).tolist()))
        for study in (r, extreme) if r.uses("x", "w", "rain") else (r,):
            frame = pd.DataFrame([study.variables(*places[k][2:]) for k in chosen])[given].drop_duplicates()
            table = fit.predict(name, frame) if given else fit.predict(name)
            rows = _require_direct(
                trial, study, table, point, [places[k] for k in chosen], f"predicted {name}"
            )
            if study is r:
                same = listed.drop_duplicates("place").set_index("place").loc[np.take(chosen, rows["place"])]
                _require_same(rows, same, f"predict and estimates differ on {name}", 1e-6)


def _require_same(rows, others, what, tolerance):
    others = others.reset_index(drop=True)
    figures = ["estimate", "se", "lower", "upper"]
    close = np.isclose(
        rows[figures], others[figures], rtol=tolerance, atol=tolerance / 200, equal_nan=True
    ).all(axis=1)
    same = (rows["status"] == others["status"]) & (close | (rows["status"] == "redundant"))
    require(same, what, rows, **{f"other_{name}": others[name] for name in (*figures, "status")})


@check
def tables(trial):
    """`estimates`, `predict` and the direct values agree row by row, also at extreme covariates."""
    _tables_of(trial, trial.fit)


@check
def tables_of_few_animals(trial):
    """The same, where estimates run to their limits."""
    _tables_of(trial, trial.small_fit)


@check
def ranges(trial):
    """Intervals hold their estimates, and keep within what a value can be. Those of few animals are wide."""
    r, fit = trial.r, trial.small_fit
    for name in [*trial.places, *(name for name in r.counts if name in fit.names)]:
        rows, low, high = fit.estimates(name), fit.data.counts.sum() * (name == "abundance"), np.inf
        if name in trial.places:
            rows = figures_at(r, rows, trial.places[name])
            low, high = np.array([_limits(r, trial.truth, p) for p in trial.places[name]])[rows["place"]].T
        chain = [low, rows["lower"], rows["estimate"], rows["upper"], high]
        in_order = [~(a > b + 1e-9 * (1 + np.abs(b))) for a, b in itertools.pairwise(chain)]
        require(
            np.all(in_order, axis=0), f"The interval of {name} leaves its range", rows, low=low, high=high
        )


@check
def invariance(trial):
    """Nothing changes with the order of the animals, the names of the states or the units of the covariates."""
    r, random = trial.r, trial.random("disguise")
    units = [(1000.0, 0.0), (1e-4, 0.0), (1.0, 200.0), (-30.0, 1500.0)]
    other = _rescaled(r, {name: units[random.integers(len(units))] for name in ("x", "w", "rain")})
    other.states = [["9", "10", "2", "1", "0"], ["z z", "y", "Time", "b", "a"]][random.integers(2)][
        : len(r.states)
    ]
    records = [trial.records[k] for k in random.permutation(len(trial.records))]
    fit = trial.fitted(engine.model_of(other), engine.data_of(other, records), other)
    for figure in ("converged", "n_parameters", "neg2loglik", *["rank", "aicc"] * trial.is_sharp):
        _require_close(getattr(fit, figure), getattr(trial.fit, figure), 5e-3, figure)
    assert fit.names == trial.fit.names, fit.names
    for name in [*trial.places, *(name for name in r.counts if name in fit.names)]:
        rows, others = trial.fit.estimates(name), fit.estimates(name)
        if name in trial.places:
            rows = figures_at(r, rows, trial.places[name]).drop_duplicates("place", ignore_index=True)
            others = figures_at(other, others, trial.places[name]).drop_duplicates("place", ignore_index=True)
        apart = np.abs(rows["estimate"] - others["estimate"]) > 0.1 * np.maximum(rows["se"], others["se"])
        require(~apart, f"{name} changes", rows, other=others["estimate"])
        if trial.is_sharp:
            _require_same(rows, others, f"{name} changes", 0.02)


@check
def saving(trial):
    """A saved fit opens with the same tables."""
    fit = trial.small_fit if trial.r.seed % 2 else trial.fit
    has_functions = {"lasts", "present", "number"} & {*trial.r.derived, *trial.r.counts}
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.mev")
        loaded = me.load(Path(folder) / "fit.mev", model=trial.model if has_functions else None)
    assert type(loaded) is me.Fit and loaded.names == fit.names and str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients)
    for name in fit.names:
        pd.testing.assert_frame_equal(loaded.estimates(name, level=0.8), fit.estimates(name, level=0.8))


@check
def null_space(trial):
    """Along the directions in which no history's probability changes, no value that is called estimable does."""
    r, fit, (sizes, directions) = trial.r, trial.fit, trial.information
    # The distribution of a shared effect gives the likelihood a slope of its own.
    if r.normals or ((sizes >= FLAT) & (sizes < 100 * FLAT)).any():
        return
    null, table = directions[sizes < FLAT], fit.coefficients
    if not r.individual_effects:
        assert fit.rank == len(table) - len(null), f"The rank is {fit.rank}, with singular values {sizes}"
    along = np.abs(null).max(axis=0, initial=0)
    require((along < 1e-2) | (table["status"] != "estimable"), "A coefficient moves", table, along=along)
    for name, places in trial.places.items():
        rows = figures_at(r, fit.estimates(name), places)
        gradients = trial.slopes(trial.values(trial.around, places))[rows["place"]]
        along = np.linalg.norm(gradients @ null.T, axis=1)
        still = along <= 1e-2 * np.linalg.norm(gradients, axis=1) + 1e-9
        require(still | (rows["status"] != "estimable"), f"{name} moves", rows, along=along)
