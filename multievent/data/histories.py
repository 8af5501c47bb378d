"""Capture histories, with their counts, covariates and schedule."""

import hashlib
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from multievent.data import ldld
from multievent.data.codes import NOT_SEEN, Coded, Place, decode, encode, pool, record_number
from multievent.data.columns import numbered_columns, signed_counts, split_covariates
from multievent.data.overview import empty_occasions, overview
from multievent.data.schedule import Schedule
from multievent.errors import DataError, nearest

_FIELDS = (
    *("events", "codes", "counts", "lost", "covariates", "schedule"),
    *("varying_covariates", "names", "states", "extras", "lines", "unsettled"),
)


class Histories:
    """What was seen of each animal on each occasion. Immutable.

    `histories` are strings ("0110", "++,0,--"), lists of codes, an array or a DataFrame; a `.` is an
    occasion on which the animal was not looked for. `counts` gives the animals that share each history;
    a negative count is that many lost on their last capture. `covariates` has one value for each history,
    or one row of values by occasion or interval. `occasions` names the occasions, `periods` gives the
    visits in each primary period, and `intervals` the time between occasions. `layout="ldld"` reads
    MARK's live-dead pairs.
    """

    events: np.ndarray  # records x occasions: indices into `codes`, and -1 for "."
    codes: tuple[str, ...]
    counts: np.ndarray
    lost: np.ndarray
    schedule: Schedule
    varying_covariates: Mapping[str, np.ndarray]  # records x periods, or records x occasions
    names: np.ndarray | None  # an animal without a name has ""
    states: pd.DataFrame | None  # the truth, where the data are simulated
    extras: Mapping[str, Any]
    lines: np.ndarray | None  # where each record stands in its file
    unsettled: Mapping[str, str]  # covariates with two values on one occasion, and what to do about each
    _covariates: pd.DataFrame
    _notes: tuple[str, ...]

    def __init__(
        self,
        histories: Any,
        counts: Any = None,
        covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        *,
        occasions: Sequence[Hashable] | None = None,
        periods: Sequence[int] | None = None,
        intervals: Sequence[float] | None = None,
        occasion_covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        layout: str | None = None,
        names: Sequence[Any] | None = None,
    ) -> None:
        study: dict[str, Any] = {
            "occasions": occasions,
            "periods": periods,
            "intervals": intervals,
            "occasion_covariates": occasion_covariates,
            "layout": layout,
        }
        if isinstance(histories, pd.DataFrame):
            built = _from_table(histories, counts, covariates, names, study)
        else:
            built = assemble(encode(histories), counts, covariates, names=names, **study)
        vars(self).update(vars(built))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> "Histories":
        """Histories from a `ch`, wide or long table, with the options of `read`."""
        from multievent.data.reading import read_frame

        return read_frame(frame, **options)

    def to_frame(self) -> pd.DataFrame:
        """One row for each record: `ch`, `freq` (negative for losses), `animal` and the covariates."""
        from multievent.data.writing import to_frame

        return to_frame(self)

    def write(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Save as "inp" (MARK), "headed" (E-SURGE) or "csv"; by default, as .inp, .txt or .csv says.

        `read(path)` gives the same data back. What the format cannot hold is refused.
        """
        from multievent.data.writing import write

        write(self, path, format)

    @classmethod
    def from_arrays(
        cls,
        events: np.ndarray,
        codes: Sequence[str],
        counts: np.ndarray,
        lost: np.ndarray,
        covariates: pd.DataFrame | None,
        schedule: Schedule,
        *,
        varying_covariates: Mapping[str, np.ndarray] | None = None,
        names: Any = None,
        states: pd.DataFrame | None = None,
        extras: Mapping[str, Any] | None = None,
        lines: np.ndarray | None = None,
        unsettled: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
    ) -> "Histories":
        """Histories from their own attributes, with no parsing and no copy."""
        n_records = len(events)
        if covariates is None or not len(covariates.columns):
            covariates = pd.DataFrame(index=pd.RangeIndex(n_records))
        varying = {name: _frozen(values) for name, values in (varying_covariates or {}).items()}
        by_record = {"counts": counts, "lost": lost, "covariates": covariates, "names": names}
        for name, values in (*by_record.items(), ("states", states), ("lines", lines), *varying.items()):
            if values is not None and len(values) != n_records:
                raise DataError(f"There are {n_records} histories, but {name} has {len(values)} entries.")
        if np.shape(events)[1:] != (schedule.n_occasions,):
            raise DataError(f"The histories do not have the schedule's {schedule.n_occasions} occasions.")
        data = object.__new__(cls)
        vars(data).update(
            events=_frozen(events, np.int16),
            codes=tuple(codes),
            counts=_frozen(counts, np.float64),
            lost=_frozen(lost, bool),
            _covariates=covariates.reset_index(drop=True),
            schedule=schedule,
            varying_covariates=MappingProxyType(varying),
            names=None if names is None else _frozen(names, object),
            states=None if states is None else states.reset_index(drop=True),
            extras=MappingProxyType(dict(extras or {})),
            lines=None if lines is None else _frozen(lines),
            unsettled={name: why for name, why in (unsettled or {}).items() if name in varying},
            _notes=tuple(notes),
        )
        return data

    @property
    def covariates(self) -> pd.DataFrame:
        """One row for each record."""
        return self._covariates.copy(deep=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader decided, what looks wrong, and the occasions on which nobody was seen."""
        return tuple(dict.fromkeys([*self._notes, *empty_occasions(self)]))

    @property
    def n_occasions(self) -> int:
        return self.events.shape[1]

    @property
    def n_records(self) -> int:
        return self.events.shape[0]

    @property
    def periods(self) -> tuple[int, ...]:
        return self.schedule.periods

    @property
    def intervals(self) -> tuple[float, ...]:
        return self.schedule.intervals

    @property
    def occasions(self) -> tuple[Hashable, ...]:
        return self.schedule.times

    def __len__(self) -> int:
        """The number of animals, with those lost on capture."""
        return round(float(self.counts.sum()))

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"Histories cannot be changed. Use replace({name}=...) or with_covariates().")

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._fields() | {"notes": self._notes},)

    def _fields(self) -> dict[str, Any]:
        """The data themselves: the notes are about them."""
        fields = {name: getattr(self, name) for name in _FIELDS}
        return fields | {"varying_covariates": dict(self.varying_covariates), "extras": dict(self.extras)}

    def replace(self, **fields: Any) -> "Histories":
        """A copy with other values for some arguments of `from_arrays`."""
        kept = self._fields() | {"notes": self._notes}
        for name in fields.keys() - kept.keys():
            raise DataError(f"Histories have no field {name!r}. {nearest(name, kept)}")
        if len(fields.get("events", self.events)) != self.n_records:
            kept |= {"lines": None, "names": None, "states": None}
        return _restore(kept | fields)

    def take(self, records: Any) -> "Histories":
        """The records at these positions, or where a mask is true."""
        chosen = np.asarray(records)
        try:
            index = np.arange(self.n_records)[chosen.ravel() if chosen.size else slice(0)]
        except IndexError:
            raise DataError(
                f"take() needs positions below {self.n_records}, or {self.n_records} true or false values."
            ) from None
        arrays = {name: getattr(self, name) for name in ("events", "counts", "lost", "names", "lines")}
        return self.replace(
            **{name: None if values is None else values[index] for name, values in arrays.items()},
            covariates=self._covariates.iloc[index],
            varying_covariates={name: values[index] for name, values in self.varying_covariates.items()},
            states=None if self.states is None else self.states.iloc[index],
        )

    def collapse(self) -> "Histories":
        """One record for each distinct history and covariates. Names and true states are left behind."""
        columns = [*self.events.T, self.lost, *(column for _, column in self._covariates.items())]
        columns += [column for values in self.varying_covariates.values() for column in values.T]
        first, totals = pool(columns, self.counts)
        return self.replace(names=None, states=None).take(first).replace(counts=totals)

    def end_at_losses(self) -> "Histories":
        """A copy in which an animal lost on capture has '.' on the later visits of that period."""
        seen, period_of = self.events > 0, self.schedule.period_of
        last = self.n_occasions - 1 - seen[:, ::-1].argmax(axis=1, keepdims=True)
        after = self.lost[:, None] & (np.arange(self.n_occasions) > last) & (period_of == period_of[last])
        return self.replace(events=np.where(after, -1, self.events).astype(self.events.dtype))

    def with_covariates(
        self,
        covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        /,
        *,
        occasion_covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        **columns: Any,
    ) -> "Histories":
        """A copy with more covariates. One that has the name of an old one replaces it."""
        given = ({} if covariates is None else dict(covariates.items())) | columns
        plain, varying = split_covariates(given, self.n_records, self.schedule, self.names)
        by_occasion = Schedule.build(
            self.n_occasions,
            occasions=self.occasions,
            periods=self.periods,
            occasion_covariates=occasion_covariates,
        ).occasion_covariates
        _refuse_shared_names([*plain, *varying], by_occasion)
        new = {*plain, *varying, *by_occasion}

        def others(old: Mapping[str, Any]) -> dict[str, Any]:
            return {name: values for name, values in old.items() if name not in new}

        schedule = self.schedule
        return self.replace(
            covariates=pd.DataFrame(others(self._covariates) | dict(plain.items()), index=plain.index),
            varying_covariates=others(self.varying_covariates) | varying,
            unsettled=others(self.unsettled),
            schedule=replace(
                schedule, occasion_covariates=others(schedule.occasion_covariates) | dict(by_occasion)
            ),
        )

    def by_occasion(self, name: str) -> np.ndarray | None:
        """A covariate of both animal and occasion, also from columns name1, name2, ...; or None."""
        if name in self.unsettled:
            raise DataError(
                f"A model needs {name!r}, which must be settled when the file is read. {self.unsettled[name]}"
            )
        if name in self.varying_covariates:
            return self.varying_covariates[name]
        return numbered_columns(self._covariates, name, self.schedule)

    def history(self, record: int) -> str:
        return decode(self.events[[record]], self.codes)[0]

    def locate(self, record: int) -> str:
        """Where a record came from: "line 4" of its file, or "record 4"."""
        return record_number(record) if self.lines is None else f"line {self.lines[record]}"

    def describe(self, record: int) -> str:
        """A record as a message names it: "animal 557 (line 4, history 1101)"."""
        history = self.history(record)
        history = history if len(history) <= 80 else f"{history[:77]}..."
        if self.names is not None and self.names[record]:
            return f"animal {self.names[record]} ({self.locate(record)}, history {history})"
        line = "" if self.lines is None else f"{self.locate(record)}, "
        return f"animal {record + 1} ({line}history {history})"

    def fingerprint(self) -> str:
        """A hash that is equal for the same animals, however they are ordered, pooled or coded."""
        present = self.counts > 0
        first, totals = pool([*self.events[present].T, self.lost[present]], self.counts[present])
        events, lost = self.events[present][first], self.lost[present][first]
        rows = np.column_stack([_neutral_numbers(events, totals, self.codes)[events], lost]).astype("<i2")
        order = np.lexsort(rows.T)
        digest = hashlib.sha256(repr((self.periods, self.intervals)).encode())
        digest.update(rows[order].tobytes())
        digest.update(totals[order].round(6).astype("<f8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return overview(self)


def assemble(
    coded: Coded,
    counts: Any = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    *,
    names: Any = None,
    lines: np.ndarray | None = None,
    layout: str | None = None,
    **study: Any,
) -> Histories:
    """Check and join the parts of a data set. `study` holds the arguments of `Schedule.build`."""
    events, codes = coded
    place = line_of(lines)
    if layout is not None and str(layout).lower() != "ldld":
        raise DataError(f"layout={layout!r} is not known. {nearest(layout, ['ldld'])}")
    if events.shape == (0, 0):
        events = np.zeros((0, _stated_occasions(study) * (2 if layout else 1)), np.int16)
    if layout:
        events, codes = ldld.from_pairs(events, codes, place)
        study["ldld"] = True
    labels, periods = study.get("occasions"), study.get("periods")
    if labels is not None and np.ndim(labels) != 1:
        raise DataError(
            f"occasions={labels!r} must list a name for each occasion, such as range(2001, 2008)."
        )
    if study.get("ldld") and labels is not None:
        n_periods = Schedule.build(events.shape[1], periods=periods, ldld=True).n_periods
        if 0 < len(labels) == n_periods - 1:
            study["occasions"] = ldld.with_closing_label(list(labels))
    schedule = Schedule.build(events.shape[1], **study)
    signed = signed_counts(counts, len(events), place)
    plain, varying = split_covariates(covariates, len(events), schedule, names)
    _refuse_shared_names([*plain, *varying], schedule.occasion_covariates)
    return Histories.from_arrays(
        *(events, codes or (NOT_SEEN,), np.abs(signed), signed < 0, plain, schedule),
        varying_covariates=varying,
        names=None if names is None else _as_text(names),
        lines=lines,
    )


def _from_table(frame: pd.DataFrame, counts: Any, covariates: Any, names: Any, study: Any) -> Histories:
    """A frame may hold its own counts and covariates, which the arguments then name or add to."""
    beside = covariates is None or isinstance(covariates, Mapping | pd.DataFrame)
    if beside and not isinstance(counts, str) and list(frame.columns) == list(range(frame.shape[1])):
        return assemble(encode(frame), counts, covariates, names=names, **study)
    count = counts if counts is None or isinstance(counts, str) else False
    data = Histories.from_frame(frame, count=count, covariates=None if beside else covariates, **study)
    if count is False:
        signed = signed_counts(counts, data.n_records, record_number)
        data = data.replace(counts=np.abs(signed), lost=signed < 0)
    if names is not None:
        data = data.replace(names=_as_text(names))
    return data.with_covariates(covariates) if beside else data


def _as_text(names: Any) -> np.ndarray:
    return pd.Series(names, dtype=object).fillna("").map(str).to_numpy(object)


def line_of(lines: np.ndarray | None) -> Place:
    return record_number if lines is None else lambda record: f"line {lines[record]}"


def _stated_occasions(study: Mapping[str, Any]) -> int:
    if study.get("periods") is not None:
        return int(np.sum(study["periods"]))
    if np.ndim(study.get("occasions", 0)) == 1:
        return len(study["occasions"])
    raise DataError("There are no histories. For a study without animals, name its occasions=.")


def _refuse_shared_names(of_animals: Sequence[str], of_occasions: Mapping[str, Any]) -> None:
    for name in of_animals:
        if name in of_occasions:
            raise DataError(f"{name!r} is a covariate of animals and also one of occasions. Rename one.")


def _neutral_numbers(events: np.ndarray, counts: np.ndarray, codes: Sequence[str]) -> np.ndarray:
    """Number the codes by how often they occur on each occasion, so that their spelling does not count."""
    use = np.array([np.bincount(column + 1, counts, len(codes) + 1)[1:] for column in events.T]).round(6)
    seen = [index for index, code in enumerate(codes) if code != NOT_SEEN and use[:, index].any()]
    seen.sort(key=lambda index: (use[:, index].tolist(), codes[index]))
    numbers = np.zeros(len(codes) + 1, np.int16)
    numbers[seen] = np.arange(1, len(seen) + 1)
    numbers[-1] = -1
    return numbers


def _frozen(values: Any, dtype: Any = None) -> np.ndarray:
    view = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def _restore(fields: dict[str, Any]) -> Histories:
    return Histories.from_arrays(**fields)
