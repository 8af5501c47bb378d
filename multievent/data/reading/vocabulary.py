"""Column names that have a meaning, in lower case and without spaces or punctuation."""

HISTORY = frozenset(
    {"ch", "history", "histories", "capturehistory", "encounterhistory", "caphist", "enchist", "hist"}
)
COUNT = frozenset({"freq", "frequency", "count", "counts"})
MAYBE_COUNT = frozenset(
    {"n", "nb", "num", "number", "total", "eff", "effectif", "animals", "anzahl", "birds", "individuals"}
)
END_OCCASION = frozenset(
    {"first", "initial", "mark", "marked", "marking", "release", "released", "last", "final"}
)
NO_EVENT = frozenset(
    {"mass", "weight", "length", "wing", "tarsus", "sex", "observer", "ringer", "bander", "net", "trap"}
    | {"note", "notes", "comment", "comments", "remark", "remarks"}
)
LEVELS = frozenset({"male", "males", "female", "females"})
_ANIMALS = ("animal", "individual", "ind", "indiv", "ring", "band", "bird", "tag")
ANIMAL = frozenset(
    {"id", "name", *_ANIMALS[:-1], *(stem + end for stem in _ANIMALS for end in ("id", "no", "number"))}
)
WHEN = frozenset(
    {
        "occasion",
        "occ",
        "date",
        "year",
        "time",
        "session",
        "season",
        "day",
        "capturedate",
        "period",
        "visit",
        "survey",
        "week",
        "month",
    }
)
EVENT = frozenset({"event", "state", "code", "obs", "observation"})
TRAIT = frozenset(
    {
        "sex",
        "age",
        "ageclass",
        "group",
        "mass",
        "weight",
        "length",
        "size",
        "site",
        "colony",
        "cohort",
        "wing",
    }
)
DATE_PARTS = (
    r"year|yr|yy|jahr|ann[eéo]|'an'|año|jaar",
    r"mon|mois|mes|maand|mm",
    r"day|tag|jour|d[ií]a|dag|dd",
)
# In English, German, French, Spanish, Italian, Dutch and Portuguese. A name may be cut short.
MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTHS = {str(number): names[:3] for number, names in enumerate(MONTH_NAMES, start=1)}
# Names that follow one another, so that their columns are occasions without being numbered.
SEQUENCES = (
    r"[^\W\d]",
    r"[ivx]+",
    r"spring|summer|autumn|fall|winter",
    r"first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth|last",
    r"(mon|tue|wed|thu|fri|sat|sun)(s?|nes|rs?|ur)(day)?",
)
KNOWN = HISTORY | COUNT | ANIMAL | WHEN | EVENT | TRAIT
