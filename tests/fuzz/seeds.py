"""Where the fuzzer starts: small invented inputs that each parser accepts, and the arguments to vary."""

# For each argument of me.read, values to try: sound ones, and the slips that a user might make.
READ_OPTIONS = {
    "groups": [["a", "b"], {"sex": ["F", "M"]}, ["sex"], [], {"sex": []}, "sex"],
    "covariates": [["mass"], ["mass", "tail"], [], "y1", ["group"]],
    "count": [False, 0, 1, -1, 9, "freq", "mass"],
    "layout": ["ldld", "wide", "long"],
    "occasions": [[2001, 2002, 2003], [1, 2, 3, 4], ["a", "b"], [], ["2001-05-03", "2003-05-20"]],
    "intervals": [[1, 2], [1, 2, 3], [0, 1, 0], [2], [], 1],
    "periods": [[2, 2], [1, 2], [3], [], 2],
    "occasion_covariates": [{"rain": [1, 2, 3]}, {"mass": [0, 1]}, {"rain": {"2001": 1, "2002": 2}}],
    "history": ["ch", 0, 1, [0, 1, 2], ["y1", "y2"], []],
    "animal": [False, 0, -1, "ring"],
    "when": [False, 1, "date", "year"],
    "event": [False, 2, "state"],
    "missing": ["0", "."],
    "header": [True, False],
    "decimal": [".", ","],
    "dayfirst": [True, False],
    "yearfirst": [True, False],
    "encoding": ["utf-8", "cp1252", "utf-16", "shift_jis", "hex"],
    "sheet": [0, 1, "birds"],
    "season_start": ["01-01", "07-01", "02-29", 7],
    "season_end": ["05-10", "10-31", "13-01"],
    "century": [1900, 2000],
    "drop": [["mass"], "sex", ["ring"], [0, -1], []],
    "repeats": ["first", "last", "mean", {"state": "first"}, {"mass": "mean"}],
    "skip": [{"ring": ""}, {"ring": ["K1", "K2"]}, {"date": ""}, {"sex": "F"}],
    "skip_lines": [1, [2], [2, 3, 4, 5], [99]],
    "relabel": [{"ring": {"K1": "K2"}}, {"sex": {"F": "M"}}, {"state": {"A": ""}}],
    "tidy_names": [True, False],
    "join_rows": [True, False],
}
NOTE = (
    '/* multievent:{"groups":{"sex":["F","M"]},"covariates":["mass"],"intervals":[1,2],"extras":{"a":1}} */\n'
)
TABLES = [
    ({}, "ch,freq,sex,mass\n101,2,F,3.5\n011,-1,M,4\n"),
    ({}, 'ch\tsite\n"++,0,--"\tA\n"0,++,0"\tB\n'),
    ({}, "Storks\n\nring;2001;2002;2003;sex;mass\nK1;1;0;1;F;3,4\nK2;0;1;2;M;3,9\n"),
    ({"missing": "."}, "id,y1,y2,y3,date1,date2,date3\n1,1,NA,0,12,NA,40\n2,0,1,1,11,25,39\n"),
    ({"count": -1}, "1 0 1 12\n0 1 1 7\n1 1 0 3\n"),
    (
        {"occasions": [2001, 2002, 2003]},
        "ring,date,state\nK1,2001-05-03,A\nK1,2003-05-20,B\nK2,2003-06-01,A\n",
    ),
    ({"event": False}, "ring,year,mass\nK1,2001,3\nK1,2002,4\nK2,2002,5\nK2,2003,5\n"),
    (
        {"season_start": "07-01", "repeats": "first"},
        "ring,date,state,mass\nK1,2001-08-03,A,3\nK1,2002-05-20,B,4\nK1,2002-09-01,A,4\nK2,2003-08-01,B,5\n",
    ),
    ({}, "ring,season\nK1,2001/02\nK1,2002/03\nK2,2002/03\nK2,2003/04\n"),
    ({"tidy_names": True, "join_rows": True}, "ring,y1,y2,y3,sex\nK1,1,0,0,F\nk 1,0,1,0,F\nK2,0,1,1,M\n"),
    ({}, "sep=;\nring;date\nK1;13/02/2001\nK1;14/02/2001\nK2;15/02/2001\n"),
    ({}, "ring|date\nK1|3 May 2001\nK1|4 May 2001\nK2|5 May 2001\n"),
    ({}, "H:1 H:2 H:3 S:a S:b RC: COV:mass $COV:sex\n1 0 1 2 0 0 3.5 F\n0 1 2 0 1 -1 4 M\n"),
    ({}, "2 4\n$\n$\n1 0 1 5\n0 1 2 3\n"),
    ({}, 'ch,freq,x1,x2,"multievent:{""varying"":[""x""],""occasions"":[7,8]}"\n11,1,3,4,\n10,2,5,6,\n'),
]
MARK = [
    ({}, "Wrens\n/* a remark */\n1101 1 0;\n/* K7 */ 0110 0 -2;\n"),
    ({}, NOTE + "101 1 0 2.5;\n0.1 0 3 4;\n"),
    ({"layout": "ldld", "covariates": ["mass"]}, "100011 1 2.5;\n110000 3 4;\n"),
    ({}, "recovery matrix group=1;\n3 1;\n2;\n10 20;\nrecovery matrix group=2;\n0 0;\n1;\n5 1;\n"),
    (
        {},
        "proc title voles; proc chmatrix occasions= 4 groups= 2 etype= Robust icovar = 1 hist= 2 ;\n"
        "time interval 0 2 0; icovariates mass;\nglabel(1)=sexF;\nglabel(2)=sexM;\n1101 1 0 2.5;\n0110 0 2 4;\n"
        "proc estimate link=Logit;\nmodel={ S(~1) };\nproc stop;\n",
    ),
    (
        {},
        "PROC CHMATRIX OCCASIONS=2 GROUPS=1 ETYPE=MSLiveDead STRATA=2;\nTIME INTERVAL 1 2;\nSTRATA A B;\nA0B1 4;\n",
    ),
    (
        {},
        "proc chmatrix occasions=2 etype=Dead;\nglabel(1)=old;\nrecovery matrix group=1;\n3 1;\n2;\n10 20;\n",
    ),
]
MARK_WORDS = ["Barker", "Known", "Nest", "Occupancy", "HidMarkov", "slabel(1)=x;", "proc title;", "INPUT ---"]


def _sheet(*rows):
    """The cells of a worksheet. A tuple is a day, in the style of a date."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        style, number = (1, value[0]) if isinstance(value, tuple) else (0, value)
        return f'<c r="{place}" s="{style}" t="n"><v>{number}</v></c>'

    return "\n".join(
        f'<row r="{line}">\n'
        + "\n".join(cell(f"{letter}{line}", value) for letter, value in zip("ABCDE", row, strict=False))
        + "\n</row>"
        for line, row in enumerate(rows, start=1)
    )


SHEETS = [
    ({}, _sheet(["ring", 2001, 2002, "mass"], ["K1", 1, 0, 2.5], ["K2", 1, 1, 3])),
    ({}, _sheet(["ring", "date"], ["K1", (37000,)], ["K1", (37001.5,)], ["K2", (37002,)])),
    ({}, _sheet(["ch", "freq"], ["011", 2], ["110", 3])),
    ({}, _sheet(["110 1;"], ["011 2;"])),
]
SHEET_WORDS = [
    "b",
    "e",
    "d",
    "s",
    "str",
    "2",
    "#DIV/0!",
    "XFD9",
    "A1048576",
    "2958466",
    "2001-05-03T10:00:00",
]

SAMPLE_OPTIONS = {
    "when": ["week", "animal", 0],
    "animal": ["bear", "week", False],
    "status": ["status", "week"],
    "failed": ["", "mixed", ["x", 0]],
    "not_genotyped": ["", ["kept"]],
    **{name: READ_OPTIONS[name] for name in ("occasions", "occasion_covariates", "encoding", "sheet")},
}
SAMPLES = [
    ({}, "sample,week,animal\n1,1,B1\n2,1,failed\n3,2,B1\n4,3,not genotyped\n5,3,B2\n"),
    ({}, "session;bear;status\n2001-05-03;B1;ok\n2001-05-03;;failed\n2003-05-20;B2;ok\n2003-05-20;;stored\n"),
    ({"occasions": ["a", "b"], "failed": "mixed"}, "week\tanimal\na\tB1\nb\tmixed\nb\tB1\n"),
]

PATTERN_OPTIONS = {
    "states": [["A", "dead"], ["A", "B", "dead"], ["A", "A"], "AB"],
    "events": [[0, 1], [0, "A", "B"], [1, 0], [0, "."]],
    "encoding": READ_OPTIONS["encoding"],
}
PATTERNS = [
    ({}, "%%%% VERSION 2.0\n3\n1\n1 1\n*\n1\n2 2 survival\ns *\n- *\n1\n2 2\n* p\n* -\n"),
    (
        {},
        "3\n1\n1 2 start\na *\n2\n3 3\ns - *\n- s *\n- - *\n3 3\n* m -\nm * -\n- - *\n"
        "2\n3 2\n* p\n* p\n* -\n2 3\n* - -\n- p *\n",
    ),
]

FORMULAS = [
    "~ time + sex",
    "~ 0 + sex:Time + I(Age == 0 & mass > 20)",
    "~ (sex + rain)^2 - sex:rain + (1 | time)",
    "~ scale(mass) + log(rain + 1) + elapsed(Time)",
    "~ bs(mass, df=4) + poly(Time, 2)",
    "~ cut(mass, c(0, 20, 99)) + relevel(sex, 'M')",
    "~ C(time, contr.sum) + ifelse(sex %in% c('F'), 1, 0)",
    "~ sex / `body.size` + pmin(Age, 1) + I(mass - mean(mass))",
    "~ np.sqrt(mass) + mass.clip(18, 22) + as.numeric(!(Cohort %in% 1:2))",
]
FORMULA_WORDS = (
    "individual cohort age factor as.factor ns cr cc center quantile sd range seq ** %% %/% || TRUE"
)

VALUES = [
    "0.5",
    "1,2,3..6",
    "phi=0.8\nphi=0.5 time=2,3 sex=F\np=0.1,0.2",
    'psi={"A": [0.1, 0.9], "B": null}',
    "['A', 'B']",
    "[A, B]",
    "'a, b','\\x41'",
    "phi[time=3]='1'\n'a b':c=2 site='x',['y']",
    "beta(2, b=-1.5e0)",
]

# Results and stores that releases of the package wrote from simulated data, from the folder of tests.
RESULTS = [
    f"release/0.1.0/results/{name}.mev"
    for name in ("cjs_covariates", "cjs_fixed", "posterior", "shared_effect")
]
RESULTS += ["saving/terms/product.mev"]
STORES = [f"release/0.1.0/stores/{name}" for name in ("grid", "mixed")]
