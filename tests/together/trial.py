"""What the checks of one seed share."""

from functools import cached_property

import numpy as np

import multievent as me
from tests.together import direct, engine
from tests.together.direct import Animal, Place, Point
from tests.together.recipe import column_at

_SMALL_SAMPLE, _STEP = 80, 1e-5
FLAT = 1e-6  # a singular value of the information's root that differences cannot tell from 0


class Trial:
    def __init__(self, recipe):
        self.r, self.truth = recipe, direct.truth_of(recipe)
        # The fit has the quadrature that made its data, so that the truth is its exact maximum.
        self.nodes = [1, 15, 7][len(recipe.individual_effects)]

    def random(self, purpose):
        return np.random.default_rng([self.r.seed, *purpose.encode()])

    @cached_property
    def model(self):
        return engine.model_of(self.r)

    @cached_property
    def records(self):
        return direct.records_of(self.r, self.truth, self.nodes, self.r.loss)

    @cached_property
    def data(self):
        return engine.data_of(self.r, self.records)

    @cached_property
    def places(self):
        """Where each family acts, and where each derived quantity has a value."""
        places = {}
        for place in direct.acting_places(self.r):
            places.setdefault(place.family, []).append(place)
        acting = {place for own in places.values() for place in own}
        for name, derived in self.r.derived.items():
            own = [p for p in places.get(derived.reads[0][0], []) if p.member == derived.reads[0][1]]
            own = [p for p in own if all(Place(*read, *p[2:]) in acting for read in derived.reads)]
            moments = dict.fromkeys((p.batch, None) if derived.spans else p[2:] for p in own)
            places |= {name: [Place(name, (), *moment) for moment in moments]} if moments else {}
        for name, family in self.r.families.items():
            if family.place == "effect" and (own := self.free_places(places.get(name.split("_")[1], []))):
                places[name] = [Place(name, (), batch, 0) for batch in sorted({place.batch for place in own})]
        return places

    def free_places(self, places):
        animal = Animal(self.r, 0, self.truth)
        return [place for place in places if animal.fixed(place) is None]

    def values(self, point, places, r=None):
        """[set of coefficients, place], for the median animal."""
        r = r or self.r
        animals = [Animal(r, batch, point) for batch in range(len(r.batches))]
        with np.errstate(over="ignore"):
            values = [animals[place.batch].value(place) for place in places]
        return np.hstack(np.broadcast_arrays(np.zeros((1, 1)), *values)[1:])

    def coefficients(self, columns, r=None):
        """The truth in the columns that the engine keeps, of this recipe or another form of it. They must hold it."""
        r, coefficients = r or self.r, {}
        for name in r.families:
            own, places = columns.get(name, []), self.free_places(self.places.get(name, []))
            design = [[column_at(c, r.variables(*p[2:], p.member)) for c in own] for p in places]
            design = np.reshape(design, (len(places), len(own)))
            wheres = [self.r.variables(*p[2:], p.member) for p in places]
            wanted = [sum(x * column_at(c, at) for c, x in self.r.truth[name].items()) for at in wheres]
            sizes = np.abs(design).max(axis=0, initial=0)
            sizes[sizes == 0] = 1
            solution = np.linalg.lstsq(design / sizes, np.array(wanted), rcond=1e-12)[0] / sizes
            assert np.allclose(design @ solution, wanted, atol=1e-7), f"The columns {own} cannot hold {name}."
            coefficients |= {name: me.Coefficients(zip(own, solution, strict=True))} if own else {}
        return coefficients

    def fitted(self, model, data, r=None, **options):
        """From near the truth, since a mirror image of it may fit as well."""
        start, random = self.coefficients(engine.columns_of(model, data), r), self.random("start")
        for name, own in start.items():
            if "Intercept" in own and self.r.families[name].link not in ("log", "identity"):
                own["Intercept"] += random.uniform(-0.1, 0.1)
        return model.fit(
            data, starts=1, start=start, nodes=self.nodes if self.nodes > 1 else None, workers=1, **options
        )

    @cached_property
    def fit(self):
        return self.fitted(self.model, self.data)

    @cached_property
    def small_fit(self):
        """To so few animals that estimates run to their limits. Each batch keeps one."""
        random, records = self.random("sample"), []
        for batch in range(len(self.r.batches)):
            own = [record for record in self.records if record.batch == batch]
            shares = np.array([record.count for record in own])
            counts = random.multinomial(max(_SMALL_SAMPLE // len(self.r.batches), 1), shares / shares.sum())
            records += [record._replace(count=n) for record, n in zip(own, counts, strict=True) if n]
        return self.fitted(self.model, engine.data_of(self.r, records), max_iterations=150)

    def point_of(self, fit):
        coefficients = {name: {} for name in self.r.families}
        for row in fit.coefficients.itertuples():
            coefficients[row.parameter][row.term] = row.estimate
        coefficients = {
            name: own or dict(self.r.truth[name]) for name, own in coefficients.items()
        }  # if idle
        return Point(coefficients, engine.normals_in(fit._problem, fit._optimum.free))

    @cached_property
    def around(self):
        """The fit's coefficients, with a step up along each in turn, and then a step down."""
        point, table = self.point_of(self.fit), self.fit.coefficients
        shifts = _STEP * np.vstack([np.eye(len(table)), -np.eye(len(table))])
        for k, row in enumerate(table.itertuples()):
            point.coefficients[row.parameter][row.term] = row.estimate + shifts[:, k, None]
        return point

    def slopes(self, values):
        """[value, coefficient], from values at `around`."""
        n = self.fit.n_parameters
        values = np.broadcast_to(values, (2 * n, values.shape[1]))
        return (values[:n] - values[n:]).T / (2 * _STEP)

    @cached_property
    def information(self):
        """Its root's singular values, each 1 over a standard error, and their directions."""
        rows = [np.zeros((self.fit.n_parameters,) * 2)]
        for k, batch in enumerate(self.r.batches):
            chances = direct.table_of(Animal(self.r, k, self.around, self.nodes)).chances
            rows.append(self.slopes(2 * np.sqrt(batch.size * np.where(chances > 1e-13, chances, 0))))
        return np.linalg.svd(np.vstack(rows), full_matrices=False)[1:]

    @property
    def is_sharp(self):
        """Whether each direction is flat or well measured. Else a status may turn on the optimiser's last step."""
        sizes = self.information[0]
        # With shared effects the Hessian is too rough to count flat directions by.
        return not ((sizes >= (0 if self.r.normals else FLAT)) & (sizes < 2)).any()
