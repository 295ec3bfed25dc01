"""Comments, totals and footers are passed over with a note, and rows of data never are."""

import pytest

import hostcap
from tests.sdk.readers.samples import LOAD, SITES, SOLAR, assert_is_the_sample, read, refusal

TEXTS = {"sites": SITES, "load": LOAD.to_csv(index=False), "solar": SOLAR.to_csv(index=False)}
BUSES = "bus,kv,source_pu\n1,11,1\n2,11,\n3,11,\n"


def below_first_row(text, line):
    header, first, rest = text.split("\n", 2)
    return "\n".join([header, first, line, rest])


@pytest.mark.parametrize("key", TEXTS)
@pytest.mark.parametrize(
    "change",
    [
        lambda text: '# name, bus, time; "as of" today\n' + text,
        lambda text: below_first_row(text, '# checked, with a 3" gauge'),
        lambda text: below_first_row(text, text.split("\n")[0]),
        lambda text: text + "Total,,6.5\n",
        lambda text: text + "\nSource: our own records\nAll figures are provisional\n",
    ],
    ids=["comment above", "comment within", "header again", "total", "footer"],
)
def test_rows_that_are_not_data(tmp_path, key, change):
    study = read(tmp_path, **{key: change(TEXTS[key])})
    assert_is_the_sample(study)
    assert any(note.startswith(f"{key}.csv: passed over") for note in study.notes)


def test_a_comment_among_times_needs_no_space(tmp_path):
    assert_is_the_sample(read(tmp_path, load=below_first_row(TEXTS["load"], "#checked, twice")))


def test_a_total_below_a_table_with_no_times(tmp_path):
    load = LOAD.assign(time=[1, 2, 3, 4]).to_csv(index=False) + "Sum,2.875,2\nAverage,0.72,0.5\n"
    assert_is_the_sample(read(tmp_path, load=load))


@pytest.mark.parametrize("name", ["Total", "#1", "The old mill: east roof"])
def test_a_site_may_have_a_name_like_those(tmp_path, name):
    assert read(tmp_path, sites=SITES.replace("farm", name)).sites[1].name == name


@pytest.mark.parametrize(
    ("key", "row"),
    [("sites", "barn,3"), ("sites", "barn"), ("load", "2024-06-21 15:00:00"), ("load", "noon,1,1")],
)
def test_a_last_row_that_is_cut_short_is_no_footer(tmp_path, key, row):
    assert f"{key}.csv, line " in refusal(read, tmp_path, **{key: f"{TEXTS[key]}{row}\n"})


@pytest.mark.parametrize(
    ("lines", "rating_a"),
    [
        ('from,to,r_ohm,x_ohm,rating_a\n1,2,1.5,1,"1,200"\n2,3,2,1,200\n', 1200),
        ("from;to;r_ohm;x_ohm;rating_a\n1;2;1,5;1;1.200\n2;3;2;1;200\n", 1200),
        ('from,to,r_ohm,x_ohm,rating_a\n1,2,1,1,"1,200"\n2,3,2,1,200\n', None),
        ('from,to,r_ohm,x_ohm,rating_a\n1,2,"1,200",1,300\n2,3,0.5,1,200\n', None),
    ],
)
def test_thousands_marks_are_settled_by_the_other_cells(tmp_path, lines, rating_a):
    (tmp_path / "buses.csv").write_text(BUSES)
    (tmp_path / "lines.csv").write_text(lines)
    if rating_a is None:
        assert "1,200" in refusal(hostcap.read_network, tmp_path)
    else:
        rating_mva = hostcap.read_network(tmp_path).branches[0].rating_mva
        assert rating_mva == pytest.approx(3**0.5 * 11 * rating_a / 1e3)


def test_thousands_marks_in_a_series(tmp_path):
    load = 'kW\n950.5\n"1,200"\n800\n"1,050"\n'
    assert sum(each.active_mw for each in read(tmp_path, load=load).feeder.loads) == pytest.approx(
        1.2
    )
