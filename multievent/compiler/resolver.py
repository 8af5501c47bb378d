"""Gives each parameter, and each expression in them, a slot at each context."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from multievent.compiler.expressions import Translator
from multievent.compiler.features import Features
from multievent.compiler.links import inverse_on_tape, shifted_on_tape
from multievent.compiler.predictors import Effects, Predictor, Specification
from multievent.compiler.tape import ONE, ZERO, Shares, Tape
from multievent.compiler.variables import AGE, OCCASION, Axes, Context, Variables, projection
from multievent.definition.constraints import LAST, Fixed, level_key
from multievent.definition.matrices import Simplex
from multievent.definition.symbols import INTERVAL, MARKED, Parameter, next_occasion, remaining
from multievent.errors import FormulaError, ModelError
from multievent.kernels import tape as ops


class Value(NamedTuple):
    slot: int
    context: Context
    predictor: Predictor | None = None  # None if fixed
    reference: int | None = None  # the complement of its multinomial logit
    weight: float = 1.0  # how often it stands in that row


class _Share(NamedTuple):
    symbol: Parameter
    context: Context
    weight: int


class Resolver:
    """`effects` are the shared random effects to include. `nodes` sets the individual ones, by their sd's name."""

    def __init__(
        self,
        tape: Tape,
        specifications: Mapping[str, Specification],
        simplexes: Sequence[Simplex],
        variables: Variables,
        features: Features,
        effects: Effects = True,
        nodes: Mapping[str, float] | None = None,
    ) -> None:
        self.tape, self.specifications, self.simplexes = tape, specifications, simplexes
        self.variables, self.features, self.effects, self.nodes = variables, features, effects, nodes
        self.values: dict[Parameter, dict[Hashable, Value]] = {}
        self.guards: dict[int, str] = {}  # slots that must not fall below zero, and what they are
        self.lenient: set[int] = set()  # those of them that only a simulation needs to be probabilities
        self._owner: dict[Parameter, Simplex] = {}
        self._complements: dict[sp.Expr, tuple[Simplex, bool]] = {}
        for simplex in simplexes:
            self._complements |= {simplex.complement: (simplex, False), -simplex.complement: (simplex, True)}
            for member, _ in simplex.weights:
                if specifications[member.family].shares_logit:
                    self._owner.setdefault(member, simplex)
        self._names: dict[Parameter, list[str]] = {}
        self._projections: dict[Parameter, Any] = {}
        self._references: dict[Hashable, int] = {}

    def translator(self, context: Context) -> Translator:
        return Translator(self.tape, lambda node: self._leaf(node, context))

    def names(self, symbol: Parameter) -> list[str]:
        """The variables on which a parameter's value depends, beside its labels."""
        if symbol not in self._names:
            self._names[symbol] = self._own_names(symbol)
            if symbol in self._owner and not self.specifications[symbol.family].is_fixed:
                self._share_names(self._owner[symbol])
        return self._names[symbol]

    def axes(self, expressions: Iterable[sp.Expr]) -> Axes:
        symbols = set().union(*(expression.free_symbols for expression in expressions))
        names = {name for symbol in symbols if isinstance(symbol, Parameter) for name in self.names(symbol)}
        by_interval = INTERVAL in symbols and set(self.variables.schedule.intervals) - {1.0}
        by_markers = {axis for axis, used in ((OCCASION, by_interval), (AGE, MARKED in symbols)) if used}
        return self.features.axes(names) | by_markers

    def value(self, symbol: Parameter, context: Context) -> Value:
        key = self.key(symbol, context)
        known = self.values[symbol]
        if key not in known:
            specification = self.specifications[symbol.family]
            if self._is_shared_out(symbol, context):
                self._share_out(self._owner.get(symbol, symbol), context)
            elif (rule := self._rule(symbol, context)) is not None:
                known[key] = Value(self.tape.constant(rule.value), context)
            else:
                known[key] = self._own_value(specification, symbol, context)
        return known.get(key) or Value(ZERO, context)  # nothing enters after the last occasion

    def key(self, symbol: Parameter, context: Context) -> Hashable:
        if symbol not in self._projections:
            self._projections[symbol] = projection(self.features.axes(self.names(symbol)))
            self.values[symbol] = {}
        return self._projections[symbol](context)

    def get(self, name: str, symbol: Parameter, context: Context) -> Any:
        for label, level in symbol.labels:
            if label == name:
                return level
        return self.variables.get(name, context)

    def _own_names(self, symbol: Parameter) -> list[str]:
        specification = self.specifications[symbol.family]
        names = [name for rule in specification.rules for name, _ in rule.where]
        if not specification.is_fixed:
            effects = [e for e in specification.effects if e.individual or e.is_among(self.effects)]
            grouping = (name for effect in effects if not effect.individual for name in effect.grouping)
            deviations = (self.specifications[e.sd].family.members[0] for e in effects if e.follows_sd)
            names = [*specification.key, *specification.feature_variables, *grouping, *names]
            names += [name for deviation in deviations for name in self.names(deviation)]
        names += {"time": ["time"], "visit": ["time", "visit"], None: []}[symbol.across]
        return [name for name in dict.fromkeys(names) if name not in specification.family.labels]

    def _share_names(self, simplex: Simplex) -> None:
        members = [member for member, _ in simplex.weights]
        owned = [member for member in members if self._owner.get(member) is simplex]
        names = [n for m in members for n in (self._own_names(m) if m in owned else self.names(m))]
        for member in owned:
            if not self.specifications[member.family].is_fixed:
                self._names[member] = list(dict.fromkeys([*self._own_names(member), *names]))

    def _leaf(self, node: sp.Expr, context: Context) -> int | None:
        if isinstance(node, Parameter):
            if node.family not in self.specifications or not self._is_member(node):
                raise ModelError(
                    f"{node} is used, but is no parameter of the model. List it in the term's parameters."
                )
            return self.value(node, context).slot
        schedule = self.variables.schedule
        if node.is_Add and node in self._complements:
            simplex, negated = self._complements[node]
            reference = self._share_out(simplex, context)
            return self.tape.negate(reference) if negated else reference
        if node == MARKED:
            return ONE if context.age else ZERO
        if node == INTERVAL:
            period = schedule.period_of[context.occasion]
            between = context.occasion + 1 == schedule.period_starts[period + 1] < schedule.n_occasions
            return self.tape.constant(schedule.intervals[period]) if between else ONE
        if isinstance(node, next_occasion):
            later = self.variables.shifted(context, min(context.occasion + 1, schedule.n_occasions - 1))
            return self.translator(later)(node.args[0])
        if isinstance(node, remaining):
            shares = self._shares(node.args[0], context)
            later_shares = [share for share in shares if share.context.occasion >= context.occasion]
            total = self.tape.sum(
                self.value(share.symbol, share.context).slot for share in later_shares[::-1]
            )
            if shares and len(later_shares) == len(shares) and total not in self.tape.constants:
                self.tape.set_complement(total, self._share_out(node.args[0], context))
            return total
        return None

    def _is_member(self, symbol: Parameter) -> bool:
        return symbol in self._projections or symbol in self.specifications[symbol.family].family.members

    def _rule(self, symbol: Parameter, context: Context) -> Fixed | None:
        for rule in self.specifications[symbol.family].rules:
            if all(self._matches(name, levels, symbol, context) for name, levels in rule.where):
                self.specifications[symbol.family].rules_used.add(rule)
                return rule
        return None

    def _matches(self, name: str, levels: Sequence[Hashable], symbol: Parameter, context: Context) -> bool:
        if LAST in levels and name in ("time", "visit"):
            schedule, family = self.variables.schedule, self.specifications[symbol.family].family
            period, visit = schedule.period_of[context.occasion], schedule.visit_of[context.occasion]
            if name == "time" and period == schedule.n_periods - 1 - family.by_interval:
                return True
            if name == "visit" and visit == schedule.periods[period] - 1 - (
                family.places == {"within"} or symbol.across == "visit"
            ):
                return True
        return level_key(self.get(name, symbol, context)) in map(level_key, levels)

    def _is_shared_out(self, symbol: Parameter, context: Context) -> bool:
        specification = self.specifications[symbol.family]
        if symbol.across and context.occasion not in self._intervals(symbol, context):
            return True
        is_direct = specification.given is not None and not specification.effects
        return (
            bool(symbol.across or symbol in self._owner) and not is_direct and not self._rule(symbol, context)
        )

    def _intervals(self, symbol: Parameter, context: Context) -> Sequence[int]:
        """The occasions that start the intervals across which a parameter is shared out."""
        schedule = self.variables.schedule
        if symbol.across == "time":
            return (schedule.period_starts[1:-1] - 1).tolist()
        period = schedule.period_of[context.occasion]
        return range(schedule.period_starts[period], schedule.period_starts[period + 1] - 1)

    def _shares(self, whole: Simplex | Parameter, context: Context) -> list[_Share]:
        if isinstance(whole, Simplex):
            return [_Share(m, context, self.tape.constant(Fraction(w.p, w.q))) for m, w in whole.weights]
        return [
            _Share(whole, self.variables.shifted(context, t), ONE) for t in self._intervals(whole, context)
        ]

    def _share_out(self, whole: Simplex | Parameter, context: Context) -> int:
        """A multinomial logit over what the other members leave. Gives the complement."""
        tape, shares = self.tape, self._shares(whole, context)
        key = (whole, *(self.key(share.symbol, share.context) for share in shares))
        if key in self._references:
            return self._references[key]
        left = tape.constant(Fraction(whole.total.p, whole.total.q)) if isinstance(whole, Simplex) else ONE
        free = []
        for share in shares:
            if self._owner.get(share.symbol, share.symbol) == whole and self._is_shared_out(*share[:2]):
                free.append(share)
            else:
                left = tape.subtract(left, tape.multiply(share.weight, self.value(*share[:2]).slot))
        names = " + ".join(dict.fromkeys(str(share.symbol) for share in shares))
        if tape.constants.get(left, 0) < -1e-12:
            raise FormulaError(
                f"The fixed values among {names} add up to more than their row holds. Lower them."
            )
        self.guards.setdefault(left, f"what is left after {names}")
        predictors = [self._predictor(share.symbol, share.context) for share in free]
        odds = [self._odds(free, predictors, k, left) for k in range(len(free))]
        total = tape.add(ONE, tape.sum(tape.multiply(s.weight, o) for s, o in zip(free, odds, strict=True)))
        self._references[key] = reference = tape.divide(left, total)
        row = Shares(left, {reference: 1.0})
        for share, predictor, own_odds in zip(free, predictors, odds, strict=True):
            slot, weight = tape.multiply(own_odds, reference), float(tape.constants[share.weight])
            self.values[share.symbol][self.key(*share[:2])] = Value(
                slot, share.context, predictor, reference, weight
            )
            row.weights[slot] = row.weights.get(slot, 0.0) + weight
        tape.shares |= {slot: row for slot in row.weights if slot not in tape.constants}
        return reference

    def _odds(self, free: list[_Share], predictors: list[Predictor], k: int, left: int) -> int:
        tape, (symbol, context, _) = self.tape, free[k]
        if self.specifications[symbol.family].given is None:
            return tape.exp(tape.add(predictors[k].slot, self._effects(symbol, context)))
        given = [
            (s, p)
            for s, p in zip(free, predictors, strict=True)
            if self.specifications[s.symbol.family].given
        ]
        rest = tape.subtract(left, tape.sum(tape.multiply(share.weight, p.slot) for share, p in given))
        self.guards.setdefault(rest, f"what is left after {symbol} and the others of its row")
        return tape.multiply(tape.divide(predictors[k].slot, rest), tape.exp(self._effects(symbol, context)))

    def _own_value(self, specification: Specification, symbol: Parameter, context: Context) -> Value:
        tape, predictor, link = self.tape, self._predictor(symbol, context), specification.link
        if specification.given is None:
            slot = inverse_on_tape(tape, link, tape.add(predictor.slot, self._effects(symbol, context)))
        elif (effects := self._effects(symbol, context)) == ZERO:
            slot = predictor.slot
        else:
            slot = shifted_on_tape(tape, link, predictor.slot, effects)
        tape.atoms.add(slot)
        if symbol.domain == "probability" and tape.code[slot] == ops.INPUT:
            tape.set_complement(
                slot, rest := tape.subtract(ONE, slot)
            )  # exact, as it reads no rounded number
            tape.atoms.add(rest)
        if link in ("identity", "log") and symbol.domain != "real":
            self.guards.setdefault(slot, str(symbol))
            if symbol.domain == "probability":
                self.guards.setdefault(tape.subtract(ONE, slot), f"1 - {symbol}")
        tape.ranges[slot] = specification.family.range
        return Value(slot, context, predictor)

    def _predictor(self, symbol: Parameter, context: Context) -> Predictor:
        tape, specification = self.tape, self.specifications[symbol.family]
        row = specification.row(tape, tuple(self.get(name, symbol, context) for name in specification.key))
        products = () if specification.given else specification.columns.products[1:]
        features = tuple(self.features.slot(product, context, dict(symbol.labels)) for product in products)
        slot = tape.add(row.inputs[0], tape.sum(map(tape.multiply, row.inputs[1:], features)))
        return specification.predictors.setdefault(slot, Predictor(slot, row, features))

    def _effects(self, symbol: Parameter, context: Context) -> int:
        tape, total = self.tape, ZERO
        for effect in self.specifications[symbol.family].effects:
            if effect.individual:
                node = None if self.nodes is None else float(self.nodes.get(effect.sd, 0))
                normal = self.features.node(effect.sd) if node is None else tape.constant(node)
            elif effect.is_among(self.effects):
                level = tuple(self.get(name, symbol, context) for name in effect.grouping)
                normal = effect.levels.get(level) or effect.levels.setdefault(level, tape.input())
            else:
                continue
            sd = self.value(self.specifications[effect.sd].family.members[0], context).slot
            total = tape.add(total, tape.multiply(sd, normal))
        return total
