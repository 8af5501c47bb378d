"""MARK's and RELEASE's jobs. All are invented, in the shapes that RMark, MARK and RELEASE write."""

import warnings

import pytest

import multievent as me
from tests.data.support import rows

MODELS = """proc estimate link=Logit NOLOOP varest=2ndPart    ;
model={ Phi(~1)p(~time) };
group=1 Phi    rows=2 cols=2 Triang ;
1 1 ;
1 ;
design matrix constraints=2 covariates=2;
1 0;
0 1;
blabel(1)=Phi:(Intercept);
proc stop;
"""
VOLES = (
    """ proc title ; proc chmatrix occasions= 4 groups= 2 etype= Live Nodes= 101 icovar = 2 ICMeans
 NoHist hist= 3 ; time
 interval 1 0.5
 2 ; icovariates body.mass
 tail ;
glabel(1)=sexFemale.ageAdult;
glabel(2)=seen 2001-03-01 17:50 (a=b, 50%);
 1101  12   0 21.50
 -1e-04;
 0110   0  -2  9.25 3;
 1000 1e+02 4 18.00 4;
"""
    + MODELS
)
FEMALE, OTHER = "sexFemale.ageAdult", "seen 2001-03-01 17:50 (a=b, 50%)"
VOLE_ROWS = [
    ("1101", 12, FEMALE, 21.5, -0.0001),
    ("0110", -2, OTHER, 9.25, 3),
    ("1000", 100, FEMALE, 18, 4),
    ("1000", 4, OTHER, 18, 4),
]


@pytest.fixture
def read(tmp_path):
    """Any warning that a test does not expect is an error."""

    def read(text, encoding="utf-8", **options):
        (tmp_path / "mark001.inp").write_bytes(text.encode(encoding))
        return me.read(tmp_path / "mark001.inp", **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield read


def job(settings, body):
    return f"proc title a study;\nproc chmatrix {settings};\n{body}\n{MODELS}"


def notes(data):
    return " ".join(data.notes)


def test_the_statements_describe_the_records(read):
    data = read(VOLES)
    assert rows(data) == VOLE_ROWS
    assert list(data.covariates) == ["group", "body.mass", "tail"]
    assert (data.intervals, data.periods) == ((1, 0.5, 2), (1, 1, 1, 1))
    assert data.lines.tolist() == [8, 10, 11, 11]
    for said in ("etype=Live", FEMALE, "body.mass and tail", "1 0.5 2", "passed over: Phi(~1)p(~time)"):
        assert said in notes(data)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("\n", " "),
        lambda text: text.replace("= ", "  =\t").replace("glabel(1)=", "GLabel ( 1 ) = "),
        lambda text: text.replace("proc ", "PROC\t").replace("chmatrix occasions", "CHMATRIX OCCASIONS"),
        lambda text: "".join(f'"{line}"\t\n' for line in text.splitlines()),
        lambda text: "Voles of the north plot\n/* proc chmatrix groups=9; */\n" + text,
        lambda text: text.replace("title ;", "title voles,\n 2001 3 ;"),
        lambda text: text.replace("title ;", "title voles\n"),
        lambda text: text.replace("proc title ;", ""),
        lambda text: text.removesuffix(MODELS),
        lambda text: text.replace("glabel(1)", "/* glabel(3)=x;\n */ glabel(1)"),
        lambda text: text.replace(f"glabel(1)={FEMALE};", "").replace(MODELS, f"glabel(1)={FEMALE};{MODELS}"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_may_be_written_in_many_ways(read, change, encoding):
    data = read(change(VOLES), encoding)
    assert (rows(data), data.intervals, data.names) == (VOLE_ROWS, (1, 0.5, 2), None)


@pytest.mark.parametrize(
    ("before", "after", "levels"),
    [
        ("proc title Wrens;\n", "", ["1", "2"]),
        ("Proc title Wrens\n", "", ["1", "2"]),
        ("", "proc stop;", ["1", "2"]),
        ("glabel(1)=fed;\nglabel(2)=not fed;\n", "", ["fed", "not fed"]),
        ("PROC CHMATRIX OCCASIONS=3 GROUPS=2 FPOOL;\nGLABEL(2)=Fed;\n", "PROC STOP;", ["1", "Fed"]),
        ("glabel(1)=site; glabel(2)=site;\n", "", ["site (1)", "site (2)"]),
    ],
)
def test_a_few_statements_around_plain_records(read, before, after, levels):
    data = read(f"{before}110 3 0;\n011 0 2;\n{after}")
    assert rows(data) == [("110", 3, levels[0]), ("011", 2, levels[1])]
    assert data.lines.tolist() == [before.count("\n") + 1, before.count("\n") + 2]


def test_statements_in_comments_make_no_job(read):
    data = read("/* from a job:\nproc chmatrix occasions=9; */\n110 3;\n")
    assert rows(data) == [("110", 3)] and "job" not in notes(data)


def test_one_group_is_a_covariate_only_if_it_has_a_name_of_its_own(read):
    assert rows(read(job("groups=1", "glabel(1)=Group 1;\n110 3;"))) == [("110", 3)]
    assert rows(read(job("groups=1", "glabel(1)=sexM;\n110 3;"))) == [("110", 3, "sexM")]


def test_covariates_without_names_are_numbered(read):
    assert list(read(job("groups=1 icovar=2", "110 1 0 0;\n011 1 0 1;")).covariates) == ["Var1", "Var2"]


def test_comments_name_the_animals(read):
    text = job("occasions=3", "/* a remark */ glabel(1)=Group 1; 100 1;\n/* K7 */ 110 1;")
    assert read(text).names.tolist() == ["", "K7"]
    assert read(text, animal=False).names is None


@pytest.mark.parametrize(
    ("etype", "lengths", "periods", "intervals"),
    [
        ("Robust", "0 2 0 0", (2, 3), (2,)),
        ("Multistrata", "1.5 0.0 3 0", (1, 2, 2), (1.5, 3)),
        ("RDOccupEG", "0 0 1 0", (3, 2), (1,)),
        ("Closed", "0 0 0 0", (5,), ()),
        ("Huggins", "1 1 1 1", (1,) * 5, (1,) * 4),
        ("Occupancy", "1 1 1 1 1", (1,) * 5, (1,) * 4),
        ("POPAN", "2 1 84 3", (1,) * 5, (2, 1, 84, 3)),
    ],
)
def test_zeros_among_the_intervals_make_periods(read, etype, lengths, periods, intervals):
    data = read(job(f"occasions=5 etype={etype}", f"time interval {lengths};\n10110 4;\n01011 2;"))
    assert (data.periods, data.intervals) == (periods, intervals)
    assert ("robust design" in notes(data)) == (max(periods) > 1)
    assert ("is a site" in notes(data)) == ("Occup" in etype)


@pytest.mark.parametrize("etype", ["Both", "Dead", "Brownie", "Known", "Barker", "REDead"])
def test_occasions_counts_live_dead_pairs(read, etype):
    data = read(job(f"occasions=3 etype={etype}", "time interval 1 2 3;\n100001 4;\n001100 2;"))
    assert rows(data) == [("1002", 4), ("0120", 2)]
    assert (data.intervals, data.schedule.ldld) == ((1, 2, 3), True)
    assert ("known fates" in notes(data)) == (etype == "Known")


def test_a_robust_design_of_pairs_has_its_deaths_on_the_next_period(read):
    text = job("occasions=4 etype=RDBarker", "time interval 0 2 0 1;\n10010000 4;\n00101011 2;")
    for options in ({}, {"periods": [2, 2]}, {"intervals": [2, 1]}):
        data = read(text, **options)
        assert rows(data) == [("10200", 4), ("01112", 2)]
        assert (data.periods, data.intervals) == ((2, 2, 1), (2, 1))


@pytest.mark.parametrize("statement", ["strata=A B C", "strata  A B C"])
def test_strata(read, statement):
    data = read(job("occasions=3 etype=Multistrata strata=3", f"{statement};\nABA 1;\nB0A 2;"))
    assert rows(data) == [("ABA", 1), ("B0A", 2)] and "Nobody was seen in C" in notes(data)
    data = read(job("occasions=2 etype=MSLiveDead strata=3", f"{statement};\nA0B1 1;"))
    assert rows(data) == [("AB2", 1)]
    with pytest.warns(me.MultieventWarning, match="'u' at line 5 is not among the strata"):
        read(job("etype=Multistrata", f"{statement};\nABA 1;\nBuA 2;"))
    assert len(read(job("etype=RDMSMisClass", f"{statement};\nABA 1;\nBuA 2;"))) == 3


def test_recovery_matrices_in_a_job(read):
    matrices = "recovery matrix group=1;\n3 1;\n2;\n10 20;\nrecovery matrix group=2;\n0 0;\n1;\n5 1;\n"
    labels = "glabel(1)=adults; glabel(2)=young; time interval 1 2;\n"
    data = read(job("occasions=2 groups=2 etype=Dead hist=8", labels + matrices))
    assert rows(data) == rows(read(matrices, groups=["adults", "young"]))
    assert (len(data), data.intervals) == (36, (1, 2))
    with pytest.raises(me.DataError, match="occasions=3, but the records cover 2 years"):
        read(job("occasions=3 groups=2 etype=Dead", matrices))


def test_the_callers_arguments_win(read):
    data = read(VOLES, groups={"sex": ["F", "M"]}, covariates=["mass", "tail"], intervals=[1, 1, 3])
    assert rows(data)[1] == ("0110", -2, "M", 9.25, 3)
    assert (list(data.covariates), data.intervals) == (["sex", "mass", "tail"], (1, 1, 3))
    for name in ("groups", "covariates", "intervals"):
        assert f"{name}= replaces the job's" in notes(data)
    same = read(VOLES, groups=[FEMALE, OTHER], covariates=["body.mass", "tail"], intervals=[1, 0.5, 2])
    assert "replaces" not in notes(same)


def test_the_callers_schedule_wins(read):
    def schedule(lengths, **options):
        data = read(job("occasions=4", f"time interval {lengths};\n1011 4;"), **options)
        return data.periods, data.intervals

    assert schedule("0 2 0", intervals=[5]) == schedule("0 2 0", intervals=[0, 5, 0]) == ((2, 2), (5,))
    assert schedule("0 2 0", intervals=[1, 9, 1]) == ((1, 1, 1, 1), (1, 9, 1))
    assert schedule("0 2 0", periods=[2, 2]) == ((2, 2), (2,))
    assert schedule("1 1 1", periods=[3, 1]) == ((3, 1), (1,))
    assert schedule("1 x", intervals=[1, 2, 3]) == ((1, 1, 1, 1), (1, 2, 3))
    with pytest.raises(me.DataError, match="does not fit periods="):
        schedule("0 2 0", periods=[3, 1])
    assert rows(read(job("occasions=2", "1011 4;"), layout="ldld")) == [("112", 4)]


def test_levels_given_in_another_order_than_the_labels_draw_a_warning(read):
    text = job("groups=2", "glabel(1)=sexFemale;\nglabel(2)=sexMale;\n110 3 1;")
    assert rows(read(text, groups={"sex": ["female", "male"]})) == [("110", 3, "female"), ("110", 1, "male")]
    with pytest.warns(me.MultieventWarning, match="'female' to the column that the job labels 'sexMale'"):
        read(text, groups={"sex": ["male", "female"]})


def test_the_number_of_records_is_checked(read):
    assert len(read(VOLES.replace("hist= 3", "hist=300"))) == 118
    for stated in (2, 4):
        with pytest.warns(me.MultieventWarning, match=f"hist={stated}, but the job has 3 records"):
            read(VOLES.replace("hist= 3", f"hist={stated}"))
    with pytest.raises(me.DataError, match="has 2 records and then breaks off"):
        read(VOLES.partition(" 1000")[0])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (job("etype=Newfangled", "110 1;"), "etype=Newfangled is not known"),
        (job("occasions=3", "weights=1 2;\n110 1;"), "'weights' at line 3 is not known"),
        ("proc title one;\n110 1;\nproc title two;\n011 1;\n", "follows 'proc title' at line 3"),
    ],
)
def test_what_is_not_understood_draws_a_warning(read, text, said):
    with pytest.warns(me.MultieventWarning, match=said):
        assert rows(read(text)) == [("110", 1)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (job("etype=Nest", "Nest Survival Group = 1 ;\n1 9 9 0 1;"), "etype=Nest: nest survival"),
        (job("etype=PoissonMR", "+002 1;"), "mark-resight"),
        (job("etype=UnIdPoissonMRacross", "+002 1;"), "mark-resight"),
        (job("etype=2SpecConOccup", "1100 1;"), "two species"),
        (job("etype=OccupRPoisson", "0312 1;"), "repeated counts"),
        (job("etype=RDMultScalOcc", "0110 1;"), "several scales"),
        (job("etype=Densitypc", "0110 1 3 9;"), "density"),
        (job("occasions=2 etype=Barker", "1000 1;\n1210 1;"), "a 2 at line 4 is a live resighting"),
        (job("etype=Known", "known fate group=1;\n40 3;\n37 1;"), "MARK's known fate records"),
        ("nest survival group=1;\n1 9 9 0 1;\n2 5 7 1 1;\n", "MARK's nest survival records"),
        (" Program  MARK\n  INPUT --- proc title ;\n  INPUT --- proc stop;\n", "output of MARK"),
        (VOLES + VOLES, r"more than one 'proc chmatrix' \(lines 1 and 22\)"),
        ("110 1;\n" + VOLES, "Line 1 stands before 'proc chmatrix'"),
        (job("occasions=3", ""), "holds no records"),
        (job("occasions=4", "110 1;"), "occasions=4, but the records have 3"),
        (job("occasions=2", "1100 1;"), "give layout='ldld'"),
        (job("occasions=4 etype=Both", "1100 1;"), "in live-dead pairs is 8 characters"),
        (job("occasions=x", "110 1;"), "occasions=x is not a whole number"),
        (job("groups=1 groups=2", "110 1;"), "stray 'groups=2'"),
        (job("groups=1", "110 1 0;\n011 0 1;"), "groups=1 and 0 covariates, but the record at line 3 has 2"),
        (job("groups=1 icovar=2", "icovariates a;\n110 1 0 1;"), "each of icovar=2 covariates"),
        (job("groups=1", "icovariates a a;\n110 1 0 1;"), "a name of its own"),
        (job("groups=2", "glabel(3)=x;\n110 1 0;"), "Number the groups from 1 to 2"),
        (job("groups=2", "glabel(1)=x;\nglabel(1)=y;\n110 1 0;"), "repeats that of line 3"),
        (job("strata=3", "strata=A B;\nAB0 1;"), "for each of strata=3"),
        (job("occasions=3", "time interval 1;\n110 1;"), "has 1 lengths, but needs 2"),
        (job("occasions=3", "time interval 1 -1;\n110 1;"), "'-1', which is no length"),
        (job("etype=Both", "time interval 1;\n1011 1;"), "one after each live-dead pair"),
        (job("etype=Both", "time interval 1 0;\n1011 1;"), "ends in 0"),
    ],
)
def test_a_job_that_cannot_be_read_rightly_is_refused(read, text, said):
    with pytest.raises(me.DataError, match=said):
        read(text)


def test_no_lost_semicolon_loses_a_record(read):
    text = job("groups=1 etype=Multistrata", "").removesuffix(MODELS)
    statements = ["glabel(1)=all", "time interval 1 1", "strata A B", "icovariates mass", "slabel(1)=wood"]
    for last in ["", *statements]:
        whole = text + "".join(f"{x};\n" for x in sorted(statements, key=last.__eq__))
        whole += "AB0 1 3;\nB0A 2 4;\nBBA 4 5;\n" + MODELS
        assert len(read(whole)) == 7
        for place in (n for n, sign in enumerate(whole[: -len(MODELS)]) if sign == ";"):
            try:
                data = read(whole[:place] + whole[place + 1 :])
            except (me.DataError, me.MultieventWarning):
                continue
            assert rows(data) == rows(read(whole))


def test_a_job_gives_the_data_that_went_into_it(read):
    model = me.load_model("cjs")
    made = model.simulate(me.Design(4, 40, intervals=[1, 3, 0.5]), {"phi": 0.8, "p": 0.6}, seed=1).collapse()
    records = "".join(f" {history} {count:g};\n" for history, count in rows(made))
    data = read(job("occasions=4 groups=1 etype=Live", f"time interval 1 3 .5;\n{records}"))
    assert data.fingerprint() == made.fingerprint()


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("Wrens\n110 1 0;\n011 0 1;", {}, ["title: line 1.", "counts of group 1 and 2, since"]),
        (
            "/* a */ 110 1 0 7;",
            {"groups": {"sex": ["F", "M"]}, "covariates": ["mass"]},
            ["sex F and M", "covariate mass", "name the animals"],
        ),
        ("recovery matrix group=1;\n3 1;\n2;\n10 20;", {}, ["2 years give 3 occasions"]),
    ],
)
def test_a_plain_file_has_notes_too(read, text, options, said):
    assert [part for part in said if part not in notes(read(text, **options))] == []
