"""Tables as they are published: chosen rows and columns, marks, aggregates, dates and workbooks."""

import io
import json
import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import pytest
from openpyxl import Workbook
from test_tables import BASE, SHARED, flows_of, needs_shared, said, saved, with_regions, with_travel, workbook, write

import ocp
from ocp.scenario.parsing.places import Place
from ocp.scenario.tables.numerals import read_numbers

__all__ = ["write"]  # a fixture

CENSUS = """SUMLEV,STATE,COUNTY,STNAME,CTYNAME,POP2019
040,1,0,Alabama,Alabama,1234
050,1,1,Alabama,Lake County,1001
050,1,13,Alabama,Hill County,233
040,12,0,Florida,Florida,888
050,12,1,Florida,Lake County,555
050,12,133,Florida,Bay County,333
"""
EUROSTAT = "unit,geo\\time\t2011 \t2012 \nNR,BE\t110 \t111 b\nNR,FR\t650 ep\t652 \nNR,MC\t35 \t: c\nPC,BE\t2.1 \t2.2 \n"


def people(scenario):
    return dict(zip(scenario.model.names, scenario.model.population.tolist(), strict=True))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (["STNAME", "ctyname"], ["Alabama Lake County", "Alabama Hill County", "Florida Lake County"]),
        ({"id": ["STATE", "COUNTY"], "digits": [2, 3]}, ["01001", "01013", "12001"]),
    ],
)
def test_rows_are_chosen_and_named_from_several_columns(write, name, expected):
    where = {"sumlev": 50, "CTYNAME": {"not": "bay county"}}
    scenario = with_regions(write(CENSUS), where=where, columns={"name": name, "population": "POP2019"})
    assert people(scenario) == dict(zip(expected, [1001, 233, 555], strict=True))


def test_where_chooses_from_more_rows_than_a_scenario_may_have(write):
    file = write("name,year,population\n" + "".join(f"r{i % 2},{i // 2},{i + 1}\n" for i in range(9000)))
    assert people(with_regions(file, where={"year": 4400})) == {"r0": 8801, "r1": 8802}


def test_rows_left_out_show_the_decimal_mark(write):
    file = write("name;population\na;1.234\nb;1.000.000\n")
    assert people(with_regions(file, where={"name": "a"})) == {"a": 1234}


@pytest.mark.parametrize("population", ["age*", "Age ?*", ["Age 0-84", "Age 85", "Age 85+"], ["Age 0-84", "Age 85*"]])
def test_a_population_is_summed_over_columns(write, population):
    file = write("Ages in 2019\n\nlad,Age,Age 0-84,Age 85,Age 85+\na,0,100,20,3\nb,0,200,-,5\n")
    scenario = with_regions(file, columns={"name": "lad", "population": population})
    assert people(scenario) == {"a": 123, "b": 205}


def test_a_total_among_summed_columns_is_pointed_out(write):
    file = write("name,n_men,n_women,n_all\na,1,2,3\nb,4,5,9\n")
    assert said(with_regions(file, columns={"population": "n_*"}), '"n_all" equals the sum of the other columns')


def test_scale_multiplies_populations_and_flows_alone(write):
    scenario = with_regions(write("name,population,initial.I\na,1.001,5\n"), scale=1000)
    assert (people(scenario), scenario.model.initial[1].item(), scenario.notices) == ({"a": 1001}, 5, ())
    for flows in (write("from,to,2018,2019\na,b,1,73000\n"), [[0, 73000], [0, 0]]):
        scenario = with_travel(flows=flows, scale="3.5/365", columns={"travelers": 2019})
        assert flows_of(scenario)[0, 1] == pytest.approx(700)


def test_the_ends_of_a_journey_from_several_columns(write):
    columns = {end: {"id": [f"{end[0]}s", f"{end[0]}c"], "digits": [2, 3]} for end in ("origin", "destination")}
    file = write("os,oc,ds,dc,car,bus\n1,1,012,1,5,2\n12,1,1,1,NA,3\n")
    scenario = with_travel(["01001", "12001"], flows=file, columns={**columns, "travelers": ["car", "bus"]})
    np.testing.assert_allclose(flows_of(scenario), [[0, 7], [3, 0]])


def test_where_chooses_one_of_several_matrices(write):
    file = write("year,home,a,b\n2018,a,0,1\n2018,b,2,0\n2019,a,0,5\n2019,b,7,0\n")
    np.testing.assert_allclose(flows_of(with_travel(flows=file, where={"year": 2019})), [[0, 5], [7, 0]])


def test_the_new_keys_can_be_overridden_and_saved(write, tmp_path):
    columns = {"name": {"id": ["STATE", "COUNTY"], "digits": [2, 3]}, "population": "POP*"}
    scenario = with_regions(write(CENSUS), where={"SUMLEV": 50, "STATE": 1}, columns=columns)
    changed = scenario.with_overrides({"regions.where.SUMLEV": 40, "regions.where.STATE": None, "regions.scale": "1/2"})
    (tmp_path / "inputs").mkdir()
    for name, content in changed.export().items():
        write(content, name)
    assert people(changed) == people(ocp.load("scenario.yaml")) == {"01000": 617, "12000": 444}


def test_eurostat(write):
    keys = {"columns": {"population": 2012}, "where": {"unit": "NR"}}
    with pytest.raises(ocp.ScenarioError, match='csv:4: MC: the population is missing for "MC"'):
        with_regions(write(EUROSTAT), **keys)
    scenario = with_regions("table.csv", **keys, overrides={"MC": {"population": 36}})
    assert people(scenario) == {"BE": 111, "FR": 652, "MC": 36}
    assert said(scenario, '"111 b" has a flag')


@pytest.mark.parametrize("mark", [":", "..", "NA", "null", "-", "\N{EN DASH}"])
@pytest.mark.parametrize("content", ["from,to,flow\na,b,{}\nb,a,7 p\n", ",a,b\na,0,{}\nb,7,0\n", "0;{}\n7;0\n"])
def test_a_nil_or_missing_flow_is_zero(write, content, mark):
    scenario = with_travel(flows=write(content.format(mark)))
    np.testing.assert_allclose(flows_of(scenario), [[0, 0], [7, 0]])
    assert said(scenario, f'"{mark}" marks')


def test_a_missing_rate_takes_the_default_and_namibia_keeps_its_name(write):
    scenario = with_regions(write("name,population,beta\nNA,5,NA\nZA,6,0.3\n"))
    assert (scenario.model.names, scenario.model.beta.ravel().tolist()) == (("NA", "ZA"), [0.2, 0.3])
    assert said(scenario, '"NA" marks a missing value')


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CENSUS, {"where": {"SUMLEV": 60}}, 'csv:1: SUMLEV: no row is left .* "040", "050"'),
        (CENSUS, {"where": {"SUMLVL": 50}}, 'csv:1: no column is headed "SUMLVL".* Did you mean "SUMLEV"'),
        (CENSUS, {"where": {"SUMLEV": []}}, "this list is empty"),
        (CENSUS, {"columns": {"name": "CTYNAME"}}, "csv:6: .* on line 3. .* regions.where"),
        (CENSUS, {"columns": {"name": {"id": "COUNTY", "digits": 2}}}, 'csv:7: COUNTY: "133" has more than 2'),
        (CENSUS, {"columns": {"name": {"id": ["STATE", "COUNTY"], "digits": 5}}}, "one for each column"),
        (CENSUS, {"scale": "1/0"}, "regions.scale: 0 is too small"),
        ("name,m,f\na,1,\n", {"columns": {"population": ["m", "f"]}}, 'the population is missing for "a"'),
        ("name,population\na,1.4 bn\n", {}, '"1.4 bn" is not a number'),
        ("name,population,gamma\na,1,7 d\n", {}, '"7 d" is not a number'),
        ("name,population\na,1\n#N/A,2\n", {}, 'csv:3: name: "#N/A" is a spreadsheet\'s error'),
        ("name,population\na,1\n#REF!,#REF!\n", {}, 'csv:3: name: "#REF!" is a spreadsheet\'s error'),
        ("name,population\na,1\n#NV,\nb,2\n", {}, 'csv:3: name: "#NV" is a spreadsheet\'s error'),
        ("Tabelle 1\n\nGemeinde;Einwohner\nUlm;5\n", {}, 'csv:3: .* headers are "Gemeinde", "Einwohner"'),
        ("Kommun,2018,2019\nUmeå,5,6\n", {}, 'csv:1: .* headers are "Kommun", "2018", "2019"'),
        ("lad,Age0\na,5\n", {"columns": {"name": "lda"}}, 'csv:1: no column is headed "lda".* "lad", "Age0"'),
    ],
)
def test_refused_regions(write, content, keys, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        with_regions(write(content), **keys)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("from,to,flow\na,b,1\n#N/A,a,2\n", {"unknown_regions": "drop"}, 'csv:3: from: "#N/A" is a spreadsheet'),
        (",a,#REF!\na,0,1\nb,2,0\n", {"unknown_regions": "drop"}, 'csv:1: "#REF!" is a spreadsheet'),
        ("Pendler\n\nvon;nach;n\na;b;1\nb;a;2\n", {}, 'csv:3: .* among "von", "nach", "n"'),
        ("von;nach;n\na;x;1\ny;a;2\nz;z;3\n", {}, 'csv:1: the headers "von", "nach", "n"'),
        ("0,1\n2,0\n", {"where": {"year": 2019}}, 'travel.where names "year"'),
    ],
)
def test_refused_travel(write, content, keys, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        with_travel(flows=write(content), **keys)


def test_scale_and_where_are_never_left_unused():
    with pytest.raises(ocp.ScenarioError, match="scale: this multiplies flows"):
        with_travel(weights=np.eye(2), scale=2)
    with pytest.raises(ocp.ScenarioError, match="where: this chooses rows of a table"):
        with_travel(flows=np.eye(2), where={"year": 2019})


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("date", "2021-03-01", "2021-03-02"),
        ("ds", "1/3/2021", "2/3/2021"),
        ("x", "2018", "2019"),
        ("TIME_PERIOD", "2019Q1", "2019Q2"),
        ("refMonth", "Jan", "Feb"),
        ("t", "1", "2"),
    ],
)
def test_pairs_repeated_by_date_are_refused_until_one_is_chosen(write, header, first, second):
    file = write(f"{header},from,to,flow\n{first},a,b,5\n{second},a,b,7\n")
    for where in ({}, {header: [first, second]}):
        with pytest.raises(ocp.ScenarioError, match=f"csv:3: {header}: .* line 2, .*travel.where"):
            with_travel(flows=file, where=where)
    assert flows_of(with_travel(flows=file, where={header: second}))[0, 1] == pytest.approx(7)
    assert flows_of(with_travel(flows=file, where={header: [first, second]}, scale="1/2"))[0, 1] == pytest.approx(6)


@pytest.mark.parametrize("header", ["year of birth", "age"])
def test_other_repeats_of_one_date_are_summed(write, header):
    file = write(f"year,{header},from,to,flow\n2019,1980,a,b,5\n2019,1990,a,b,7\n2018,1980,b,a,1\n")
    np.testing.assert_allclose(flows_of(with_travel(flows=file)), [[0, 12], [1, 0]])


def test_a_count_per_day_is_not_a_date(write):
    file = write("from,to,flow,trips per day\na,b,5,10\na,b,7,14\n")
    assert flows_of(with_travel(flows=file))[0, 1] == pytest.approx(12)


def test_totals_among_repeated_pairs_are_pointed_out(write):
    file = write("sex,from,to,flow\nmen,a,b,5\nwomen,a,b,7\nTotal,a,b,12\n")
    assert said(with_travel(flows=file), 'rows with "Total" in the column "sex"')


def test_people_counted_twice_are_pointed_out(write):
    head = '"Data Source","World Development Indicators",\n\n"Country Name","Country Code","2019",\n'
    rows = [("World", 7.7e9), ("High income", 1.2e9), *((f"country {i}", 1e8 + i) for i in range(10))]
    scenario = with_regions(write(head + "".join(f'"{name}","X","{size:.0f}",\n' for name, size in rows)))
    assert said(scenario, "add up to 9,900,000,045, more than live on Earth")
    assert said(scenario, 'twice: "World", "High income"')
    columns = {"name": ["STNAME", "CTYNAME"]}
    assert said(with_regions(write(CENSUS), columns=columns), 'next to them: "Alabama Alabama", "Florida Florida"')
    assert not said(with_regions("table.csv", columns=columns, where={"SUMLEV": 50}), "next to them")


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ('name,population\na,"12,000"\n', {}, 12000),
        ('name,population\na,"12,000"\n', {"decimal": ","}, 12),
        ('name,population,beta\na,"12,000","0,3"\n', {}, 12),
        ('name,population,area\na,"12,000","3,5"\n', {}, 12),
    ],
)
def test_a_quoted_comma_parts_thousands_unless_it_is_the_decimal_mark(write, content, keys, expected):
    assert people(with_regions(write(content), **keys)) == {"a": expected}


@pytest.mark.parametrize("content", ['from,to,flow\na,b,"1,200"\n', '0,"1,200"\n0,0\n'])
def test_a_quoted_comma_in_flows(write, content):
    assert flows_of(with_travel(flows=write(content)))[0, 1] == pytest.approx(1200)


@pytest.mark.parametrize(("cell", "value"), [("12,5", 12.5), ("12.5", 12.5)])
def test_numbers_take_little_memory_beyond_their_array(cell, value):
    cells = [cell] * 200_000
    tracemalloc.start()
    values = read_numbers(cells, lambda _: Place(""), None, "", lambda _: None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values == value).all() and peak < values.nbytes + 4e6


def with_results(rows, results, stale=True):
    """A workbook whose formulas have these stored results. XlsxWriter stores 0, and marks the file as stale."""
    source, packed = zipfile.ZipFile(io.BytesIO(workbook(rows))), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for result in results:
                content = content.replace(b"</f><v />", b"</f><v>%d</v>" % result, 1)
            target.writestr(name, content if stale else content.replace(b'fullCalcOnLoad="1"', b""))
    return packed.getvalue()


def test_a_formula_stored_as_zero_counts_only_if_it_was_calculated(write):
    rows = [["from", "to", "flow"], ["a", "b", "=2+3"], ["b", "a", "=C2-5"]]
    with pytest.raises(ocp.ScenarioError, match=r'csv:2: flow: the formula "=2\+3" has no value'):
        with_travel(flows=write(with_results(rows, [0, 0])))
    for stale in (False, True):
        scenario = with_travel(flows=write(with_results(rows, [5, 0], stale)))
        np.testing.assert_allclose(flows_of(scenario), [[0, 5], [0, 0]])
        assert said(scenario, "may not have been calculated") == stale


@pytest.mark.parametrize("row", [["=B1", 5, 0], ["a", 5, "=1/2"]])
def test_an_uncalculated_formula_is_neither_a_name_nor_a_level(write, row):
    with pytest.raises(ocp.ScenarioError, match=r"the formula .* has no value"):
        with_regions(write(with_results([["name", "population", "testing"], row], [0])))


def merged(rows, *areas):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for area in areas:
        book.active.merge_cells(area)
    return saved(book)


def test_merged_cells_share_their_value(write):
    rows = [["A title"], ["name", "population", "beta", "gamma"], ["a", 5, 0.3], ["b", 6]]
    network = with_regions(write(merged(rows, "A1:D1", "C3:D4"))).model
    assert network.beta.ravel().tolist() == network.gamma.ravel().tolist() == [0.3, 0.3]
    rows = [["from", "to", "flow"], ["a", "b", 5], [None, "c", 7]]
    scenario = with_travel("abc", [100] * 3, flows=write(merged(rows, "A2:A3")))
    np.testing.assert_allclose(flows_of(scenario)[0], [0, 5, 7])


def test_cells_merged_only_for_room_count_once(write):
    rows = [["from", "to", "flow"], ["a", "b", 5], [], ["b", "a", 7]]
    scenario = with_travel(flows=write(merged(rows, "C1:D1", "A2:A3", "B2:B3", "C2:D3")))
    np.testing.assert_allclose(flows_of(scenario), [[0, 5], [7, 0]])


def test_where_matches_a_workbooks_dates(write):
    rows = [["date", "from", "to", "flow"], *([datetime(2021, 3, day), "a", "b", day] for day in (1, 2))]
    assert flows_of(with_travel(flows=write(merged(rows)), where={"date": "2021-03-02"}))[0, 1] == pytest.approx(2)


@pytest.mark.parametrize("layout", [{}, {"indent": "\t"}, {"separators": (",", "\n:")}, {"ensure_ascii": False}])
def test_any_valid_json_is_read(write, layout):
    names = ["\U00020bb7\u91ce", "\\ud83d\\ude00"]
    text = json.dumps({**BASE, "regions": [{"name": name, "population": 5} for name in names]}, **layout)
    assert list(ocp.load(write("\t" + text, "s.json")).model.names) == names


@needs_shared
def test_the_uk_districts():
    folder = SHARED / "data/uk_380"
    regions = {"file": folder / "c2019modagepop.csv", "columns": {"name": "lad19cd", "population": "Age*"}}
    travel = {"flows": folder / "mergedflows.csv.gz", "unknown_regions": "drop"}
    scenario = ocp.load({**BASE, "regions": regions, "travel": travel})
    assert (len(people(scenario)), sum(people(scenario).values())) == (380, 66_435_550)
    assert np.count_nonzero(flows_of(scenario)) == 103_302


@needs_shared
def test_the_census_and_eurostat_files():
    folder = SHARED / "data/published"
    columns = {"name": ["STNAME", "CTYNAME"], "population": "POPESTIMATE2019"}
    counties = people(with_regions(folder / "co-est2019-alldata.csv", where={"SUMLEV": 50}, columns=columns))
    assert (len(counties), sum(counties.values())) == (125, 13_456_748)
    assert said(with_regions(folder / "co-est2019-alldata.csv", columns=columns), "sums of the rows next to them")
    countries = with_regions(folder / "tps00001.tsv", where={"geo": ["BE", "FR"]}, columns={"population": 2012})
    assert people(countries) == {"BE": 11_075_889, "FR": 65_276_983}


@needs_shared
def test_yearly_air_passengers_give_the_rounded_daily_flows():
    folder = SHARED / "data/europe_air"
    yearly = {"flows": folder / "cleaned_planes.csv", "columns": {"travelers": 2019}, "scale": "3.5/365"}
    exact, rounded = (
        flows_of(ocp.load({**BASE, "regions": {"file": folder / "regions.csv"}, "travel": travel}))
        for travel in (yearly, {"flows": folder / "flows.csv"})
    )
    assert np.count_nonzero(exact) == 1148
    np.testing.assert_allclose(exact, rounded, rtol=0, atol=0.05)


@needs_shared
def test_the_reported_faults():
    assert ocp.load(SHARED / "faults/merged_cells.yaml").model.beta.ravel().tolist() == [0.2, 0.2]
    with pytest.raises(ocp.ScenarioError, match='xlsx:3: travelers: the formula "=C2" has no value'):
        ocp.load(SHARED / "faults/formula_flows.yaml")
    with pytest.raises(ocp.ScenarioError, match=r"csv:4: date: .* travel.where: \{date: 2021-03-01\}"):
        ocp.load(SHARED / "faults/dated_flows.yaml")
