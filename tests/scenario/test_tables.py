"""Tables as statistics offices and spreadsheets write them."""

import gzip
import io
import random
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

import ocp
from ocp.scenario import read_table
from ocp.scenario.tables import cells

SHARED = Path(__file__).resolve().parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the published networks in ../shared are absent")

BASE = {
    "model": "sir",
    "horizon": 10,
    "defaults": {"beta": 0.2, "gamma": 0.1},
    "cost": {"death": 1, "fatality_removed": 0.1},
}
NAMES = ["Åre", "Bonn, Stadt", "01000"]
POPULATION = [1250000, 2100000, 48000]
FLOWS = np.array([[0, 18500.5, 2400], [900.25, 0, 0], [1420, 12, 0]])

REGIONS = [["name", "population"], *map(list, zip(NAMES, POPULATION, strict=True))]
PAIRS = [[NAMES[i], NAMES[j], FLOWS[i, j]] for i, j in zip(*FLOWS.nonzero(), strict=True)]
LAYOUTS = {
    "long": [["origin", "destination", "travelers"], *PAIRS],
    "long, other order": [["Count", "note", "TO", "From"], *([n, "text", b, a] for a, b, n in PAIRS)],
    "labelled": [["", *NAMES], *([name, *row] for name, row in zip(NAMES, FLOWS, strict=True))],
    "shuffled": [["from/to", *NAMES[::-1]], *([NAMES[i], *FLOWS[i, ::-1]] for i in (1, 2, 0))],
    "labels last": [[*NAMES, ""], *([*row, name] for name, row in zip(NAMES, FLOWS, strict=True))],
    "no corner": [NAMES, *([name, *row] for name, row in zip(NAMES, FLOWS, strict=True))],
    "columns labelled": [NAMES[::-1], *map(list, FLOWS[::-1, ::-1])],
    "rows labelled": [[NAMES[i], *FLOWS[i, ::-1]] for i in (2, 1, 0)],
    "bare": list(map(list, FLOWS)),
    "totals": [
        ["code", "home", *NAMES, "Total"],
        *([700 + i, name, *FLOWS[i], FLOWS[i].sum()] for i, name in enumerate(NAMES)),
        [799, "Total", *FLOWS.sum(axis=0), FLOWS.sum()],
    ],
}


def text(rows, delimiter=",", decimal=".", thousands="", end="\n"):
    def cell(value):
        if not isinstance(value, str):
            value = f"{value:,.10g}".translate(str.maketrans({",": thousands, ".": decimal}))
        return f'"{value}"' if delimiter in value or (delimiter == " " and not value) else value

    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def workbook(rows, **other_sheets):
    book = Workbook()
    for row in rows:
        book.active.append([(cell or None) if isinstance(cell, str) else float(cell) for cell in row])
    for title, other in other_sheets.items():
        book.create_sheet(title).append(other)
    return saved(book)


def saved(book):
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


STYLES = {
    "comma": lambda rows: text(rows).encode(),
    "US spreadsheet": lambda rows: text(rows, thousands=",", end="\r\n").encode("utf-8-sig"),
    "German": lambda rows: text(rows, ";", ",", ".", "\r\n").encode("cp1252"),
    "French": lambda rows: text(rows, ";", ",", "\u202f").encode(),
    "Swiss": lambda rows: text(rows, ";", ".", "'").encode(),
    "tabs in UTF-16": lambda rows: text(rows, "\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "spaces": lambda rows: text(rows, " ").encode(),
    "spaces and decimal commas": lambda rows: text(rows, " ", ",").encode(),
    "Mac": lambda rows: unicodedata.normalize("NFD", text(rows, end="\r")).encode(),
    "titles and notes": lambda rows: f"Table 4: persons, 2018\n\n{text(rows, ';')}\nSource: made up\n".encode(),
    "padded title": lambda rows: text([["A title"] + [""] * (len(rows[-1]) - 1), [""] * len(rows[-1]), *rows]).encode(),
    "empty rows": lambda rows: text(rows, end="\n\n").encode(),
    "closing delimiter": lambda rows: text(rows, ";", end=";\n").encode(),
    "Excel's hint": lambda rows: f"sep=|\n{text(rows, '|')}".encode(),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "xlsx": lambda rows: workbook([["A title"], [], *rows]),
}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="table.csv"):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


def with_regions(file, **keys):
    return ocp.load({**BASE, "regions": {"file": file, **keys}})


def with_travel(names=("a", "b"), population=(10_000, 10_000), **travel):
    regions = [{"name": name, "population": size} for name, size in zip(names, population, strict=True)]
    return ocp.load({**BASE, "regions": regions, "travel": travel})


def flows_of(scenario):
    flows = scenario.model.weights * scenario.model.population[:, None]
    np.fill_diagonal(flows, 0)
    return flows


def said(scenario, words):
    return any(words in notice for notice in scenario.notices)


@pytest.mark.parametrize("style", STYLES)
def test_regions_in_every_style(write, style):
    network = with_regions(write(STYLES[style](REGIONS))).model
    assert list(network.names) == NAMES
    assert network.population.tolist() == POPULATION


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_flows_in_every_layout_and_style(write, layout, style):
    file = write(STYLES[style](LAYOUTS[layout]))
    np.testing.assert_allclose(flows_of(with_travel(NAMES, POPULATION, flows=file)), FLOWS, rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        "0,2,1\n3,0,1\n1,2,0\n",
        ",3,1,2\n1,1,0,2\n2,1,3,0\n3,0,1,2\n",
        "id,3,1,2\n1,1,0,2\n2,1,3,0\n3,0,1,2\n",
        "3,1,2\n0,1,2\n1,0,2\n1,3,0\n",
        "3,0,1,2\n1,1,0,2\n2,1,3,0\n",
        "from,to,n\n1,2,2\n1,3,1\n2,1,3\n2,3,1\n3,1,1\n3,2,2\n",
    ],
)
def test_ids_that_look_like_entries(write, content):
    scenario = with_travel(["1", "2", "3"], [100] * 3, flows=write(content))
    np.testing.assert_allclose(flows_of(scenario), [[0, 2, 1], [3, 0, 1], [1, 2, 0]])


@pytest.mark.parametrize("corner", ["", "id"])
def test_a_labelled_matrix_one_region_short_is_not_taken_for_a_bare_one(write, corner):
    scenario = with_travel(["1", "2", "3"], [100] * 3, flows=write(f"{corner},1,2\n1,0,5\n2,7,0\n"))
    np.testing.assert_allclose(flows_of(scenario), [[0, 5, 0], [7, 0, 0], [0, 0, 0]])
    assert said(scenario, 'there is no row for "3"')


@pytest.mark.parametrize(
    "content", [",5\n7,\n", "-;5\n7;-\n", "Daily commuters\n\n0   5\n7   0\n", "# made by hand\n0 5\n7 0\n"]
)
def test_bare_matrices(write, content):
    np.testing.assert_allclose(flows_of(with_travel(flows=write(content))), [[0, 5], [7, 0]])


@pytest.mark.parametrize("content", ["# b a\n0 7\n5 0\n", "# b,a\n0,7\n5,0\n", "# from to flow\na b 5\nb a 7\n"])
def test_a_header_behind_a_comment_mark(write, content):
    np.testing.assert_allclose(flows_of(with_travel(flows=write(content))), [[0, 5], [7, 0]])


@pytest.mark.parametrize("corner", ["", "home", "origin"])
def test_regions_named_like_headers(write, corner):
    scenario = with_travel(["home", "work"], flows=write(f"{corner},WORK,home\nhome,5,-\nwork,x,7\n"))
    np.testing.assert_allclose(flows_of(scenario), [[0, 5], [7, 0]])


def test_columns_are_region_keys_and_empty_cells_take_defaults(write):
    file = write("NAME,Population,Beta,Initial I,cost.test,testing,gama\na,100,0.3,5,2,optimize,1\nb,200,,,,0.5,1\n")
    scenario = with_regions(file, overrides={"b": {"initial": {"I": 9}}})
    network = scenario.model
    assert network.beta.ravel().tolist() == [0.3, 0.2]
    assert network.initial[1, 0].tolist() == [5, 9]
    assert network.test.tolist() == [2, 0]
    assert network.testing[0].optimize and network.testing[1].schedule == ((0, 10, 0.5),)
    assert said(scenario, '"gama" (did you mean "gamma"?)')


def test_a_total_row_is_no_region(write):
    scenario = with_regions(write("region,2018\nTotal,300\na,100\nb,200\n"))
    assert scenario.model.names == ("a", "b")
    assert said(scenario, "total of the others") and said(scenario, "taken for the population")


def test_a_guessed_code_page_is_announced_and_can_be_set(write):
    file = write("name,population\nŁódź,100\n".encode("cp1250"))
    assert said(with_regions(file), "table.csv:2: not UTF-8, so read as Windows-1252")
    assert with_regions(file, encoding="cp1250").model.names == ("Łódź",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,population\na,1,250,000\n", "table.csv:2: this row has 4 cells where 2 belong"),
        ("name,population,beta\na,1,250,\nb,5,\n", "table.csv:2: .* If 1,250 is one number"),
        ("name;population\na;59.249\nb;244.670\n", r'table.csv:2: population: "59.249" could be 59.249 or 59249'),
        ("name,population\na,59.249\n", "could be 59.249 or 59249. Set regions.decimal"),
        ("name;population;beta\na;1,000,000;0,3\n", 'table.csv:2: beta: "0,3" does not fit the decimal mark'),
        ("name,population\na,100\nb,many\n", 'table.csv:3: b.population: "many" is not a number'),
        ("name,population\na,100\nb,n/a\n", 'table.csv:3: b: the population is missing for "b"'),
        ("name,population\na,100\nb\n", 'table.csv:3: b: the key "population" is missing'),
        ("name,population\na,-100\n", "table.csv:2: a.population: -100 is negative"),
        ("name,population\na,1\na,2\n", 'table.csv:3: a: two regions are named "a"'),
        ("name,population\na,1\nb,2\nTotal,4\n", "table.csv:4: Total: this looks like a total"),
        ("name,population,Population\na,1,2\n", "table.csv:1: two columns are headed"),
        ("name,2018,2019\na,1,2\n", "unclear .* regions.columns.population"),
        ("name,population (thousands)\na,1\n", "unclear .* regions.columns.population"),
        ("x,y,population\na,b,1\n", "unclear .* regions.columns.name"),
        ("a,100\nb,200\n", "no header names the columns"),
        ('name,population\n"a,100\nb,200\n', "table.csv:2: .* quotation mark"),
        ("name,population\n", "no rows below"),
        ("", "is empty"),
        ("name,population\nÅre,1\n".encode() + b"G\xe4vle,2\n", "table.csv:3: a character here is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (gzip.compress(b"name,population\na,1\n", mtime=0)[:-9], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel"),
    ],
)
def test_bad_region_tables(write, content, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        with_regions(write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("origin,destination,travelers\na,b,1\nb,aa,2\n", 'table.csv:3: unknown region "aa".* name is "a"'),
        (",a,bb\na,0,1\nb,2,0\n", 'table.csv:1: unknown region "bb".* name is "b"'),
        ("origin,destination,travelers\na,b,1\nb,a,-2\n", "table.csv:3: travelers: the flow -2 is negative"),
        ("0,1\n-2,0\n", "table.csv:2: column 1: the flow -2 is negative"),
        ("origin,destination,travelers\nb,a,1\na,b,10001\n", 'table.csv:3: 10,001 travelers leave "a", more than'),
        (",b,a\nb,0,1\na,10001,0\n", 'table.csv:3: 10,001 travelers leave "a"'),
        ("origin;destination;travelers\na;b;1,234\n", 'table.csv:2: travelers: "1,234" could be 1.234 or 1234'),
        ("0 1.234\n5 0\n", 'table.csv:1: column 2: "1.234" could be'),
        ("origin,destination,travelers\na,b,\n", "table.csv:2: travelers: this cell is empty"),
        ("origin,destination,travelers\na,b,1e999\n", "is too large"),
        ("origin,destination,men,women\na,b,1,2\n", "unclear .* travel.columns.travelers"),
        ("von,nach,n\na,b,1\nb,a,2\n", "no header says which is the home"),
        ("a,b,1\nb,a,2\n", "no header says which is the home"),
        (",a,b\na,0,1\na,0,1\n", 'table.csv:3: "a" has a second row'),
        (",a,b\na,1\nb,2,0\n", "table.csv:2: this row ends after cell 2 of 3"),
        ("destination,a,b\na,0,1\nb,2,0\n", "Transpose it"),
        ("x,y\n0,1\n2,0\n", "headers are not the regions' names"),
        ("0,1,2\n1,0,2\n1,2,0\n", "3 rows of 3 cells.* do not fit 2 regions"),
    ],
)
def test_bad_travel_tables(write, content, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        with_travel(flows=write(content))


@pytest.mark.parametrize(("decimal", "flow"), [(".", 1234), (",", 1.234)])
def test_the_decimal_key_settles_a_doubt(write, decimal, flow):
    scenario = with_travel(flows=write("origin;destination;travelers\na;b;1,234\n"), decimal=decimal)
    assert flows_of(scenario)[0, 1] == pytest.approx(flow)


def test_the_ignored_diagonal_can_show_the_decimal_mark(write):
    assert flows_of(with_travel(flows=write("from;to;flow\na;a;1.160.761\na;b;1.234\n")))[0, 1] == pytest.approx(1234)


def test_repeated_pairs_are_summed_with_a_notice(write):
    scenario = with_travel(flows=write("from,to,sex,count\na,b,men,5\na,b,women,7\n"))
    assert flows_of(scenario)[0, 1] == pytest.approx(12)
    assert said(scenario, "table.csv:3: this pair of regions is repeated")


@pytest.mark.parametrize("content", ["from,to,flow\na,b,5\na,c,99\nc,b,99\n", ",a,c,b\na,0,99,5\nc,9,0,9\nb,0,9,0\n"])
def test_unknown_regions_can_be_dropped(write, content):
    scenario = with_travel(flows=write(content), unknown_regions="drop")
    np.testing.assert_allclose(flows_of(scenario), [[0, 5], [0, 0]])
    assert said(scenario, 'not regions: "c"')


def test_ids_that_lost_their_zeros_are_pointed_out(write):
    with pytest.raises(ocp.ScenarioError, match=r'unknown region "1000".* is "01000"'):
        with_travel(["01000", "10001"], flows=write("from,to,flow\n1000,10001,5\n"))


def test_named_columns_set_the_direction(write):
    columns = {"origin": "nach", "destination": "von", "travelers": "n"}
    scenario = with_travel(flows=write("von,nach,n,m\na,b,5,6\n"), columns=columns)
    np.testing.assert_allclose(flows_of(scenario), [[0, 0], [5, 0]])


def test_empty_cells_of_a_matrix_count_as_zero_with_a_notice(write):
    scenario = with_travel(flows=write(",a,b\na,,5\nb,,\n"))
    np.testing.assert_allclose(flows_of(scenario), [[0, 5], [0, 0]])
    assert said(scenario, "empty cells count as 0")


def test_a_long_table_of_weights_keeps_the_rest_at_home(write):
    weights = with_travel(weights=write("origin,destination,weight\na,b,0.25\n")).model.weights
    assert weights.tolist() == [[0.75, 0.25], [0, 1]]


def test_workbook_ids_keep_their_format_and_numbers_are_exact(write):
    book = Workbook()
    book.active.append(["name", "population", "beta"])
    book.active.append([1000, 500, 1.234])
    book.active["A2"].number_format = "00000"
    network = with_regions(write(saved(book))).model
    assert (network.names, network.beta.item()) == (("01000",), 1.234)


def test_a_formula_without_a_value_is_no_empty_cell(write):
    with pytest.raises(ocp.ScenarioError, match=r"table.csv:2: a.beta: the formula .* has no value"):
        with_regions(write(workbook([["name", "population", "beta"], ["a", 5, "=1/4"]])))


def test_one_of_several_sheets_must_be_chosen(write):
    assert said(with_regions(write(workbook(REGIONS, Notes=["about"]))), 'only the sheet "Sheet" is read')
    file = write(workbook(REGIONS, Later=["a", 5]))
    with pytest.raises(ocp.ScenarioError, match="several sheets hold data: Sheet, Later"):
        with_regions(file)
    assert list(with_regions(file, sheet="Sheet").model.names) == NAMES


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("MAX_TABLE_BYTES", gzip.compress(b"0" * 10**5, mtime=0), "unpacked, this file is larger"),
        ("MAX_ROWS", "a,b\n" * 1001, "more than 1,000 lines"),
        ("MAX_CELLS", "0," * 1001, "more than 1,000 cells"),
    ],
    ids=["bytes", "rows", "cells"],
)
def test_limits_on_size(write, monkeypatch, limit, content, message):
    monkeypatch.setattr(cells, limit, 1000)
    with pytest.raises(ocp.ScenarioError, match=message):
        with_travel(flows=write(content))


def test_too_many_regions(write):
    with pytest.raises(ocp.ScenarioError, match="limit of 4,000 regions"):
        with_regions(write("name,population\n" + "".join(f"r{i},5\n" for i in range(5000))))


def test_read_table_for_other_tables(write):
    table = read_table(write("Draws, second batch\n\ncost.test;Label\n1,5;x\n2;y\n"))
    assert table.headers == ["cost.test", "Label"]
    assert table.numbers([0]).tolist() == [[1.5], [2]]
    assert table.texts(table.column("label")) == ["x", "y"]
    assert str(table.place(1, 0).error("wrong.")) == "table.csv:5: cost.test: wrong."
    assert read_table(write("start,end\n76.125,121\n")).numbers([0, 1]).tolist() == [[76.125, 121]]
    assert read_table(write("beta\n0.1\n\n0.2\n")).numbers([0]).tolist() == [[0.1], [0.2]]
    assert read_table(write(",a,b\n0,1,2\n1,3,4\n")).headers == ["", "a", "b"]
    assert read_table(write("regions.West Lakes.beta\n0.1\n0.2\n")).headers == ["regions.West Lakes.beta"]
    with pytest.raises(ocp.ScenarioError, match="these numbers have no header"):
        read_table(write("1,2\n3,4\n"))
    assert read_table(write("beta\n0,1\n0,25\n")).numbers([0]).tolist() == [[0.1], [0.25]]


def test_damaged_tables_never_crash(write):
    rng = random.Random(7)
    tables = [STYLES[style](rows) for style in ("comma", "German", "spaces") for rows in (REGIONS, *LAYOUTS.values())]
    pieces = [b"", b",", b";", b" ", b"\n", b'"', b"#", b"-", b".", b"0", b"x", b"\xff", b"\t", b"Total"]
    refused = 0
    for _ in range(1000):
        content = bytearray(rng.choice(tables))
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 1, 1, 5, 40])] = rng.choice(pieces)
        file = write(bytes(content))
        try:
            with_regions(file) if content.startswith(b"name") else with_travel(NAMES, POPULATION, flows=file)
        except ocp.ScenarioError as error:
            assert str(error).startswith("table.csv") and "\n" not in str(error)
            refused += 1
    assert 300 < refused < 1000


@needs_shared
@pytest.mark.parametrize(
    ("name", "regions", "links"), [("sweden_21", 21, 420), ("us_states_51", 51, 2329), ("italy_107", 107, 3981)]
)
def test_published_networks(name, regions, links):
    scenario = ocp.load(SHARED / "scenarios" / f"{name}.yaml")
    assert len(scenario.model.names) == regions
    assert np.count_nonzero(flows_of(scenario)) == links


@needs_shared
def test_the_german_matrix_is_read_as_numpy_reads_it():
    expected = np.loadtxt(SHARED / "data/germany_401/commuter_migration_scaled.txt.gz")
    np.testing.assert_allclose(flows_of(ocp.load(SHARED / "scenarios/germany_401.yaml")), expected, rtol=1e-14)


@needs_shared
def test_the_raw_swedish_export_gives_the_network_of_the_tidy_one():
    folder = SHARED / "data/sweden_21"
    raw, tidy = (
        ocp.load(
            {
                **BASE,
                "regions": {"file": folder / f"BE0101N1_20230719-185419{ending}.csv"},
                "travel": {"flows": folder / f"AM0207AC_20230705-141955{ending}.csv"},
            }
        ).model
        for ending in ("", "_format")
    )
    assert raw.names[3] == "05 Östergötland county"
    assert np.array_equal(raw.population, tidy.population) and np.array_equal(raw.weights, tidy.weights)
