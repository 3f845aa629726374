"""The report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from commandline import HOSTILE_NAMES, PATIENCE, solved, solved_with_hostile_names, whole_country

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium on the PATH")

# The report allows no script but its own, so a second page holds each one in a frame as wide as a phone, and uses it.
INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre></pre>%s<script>
function inspect(page) {
  const all = selector => [...page.querySelectorAll(selector)], lead = page.body.innerText;
  all("details").forEach(details => details.open = true);
  return {
    lead,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth > 0 && image.alt != ""),
    addresses: all("[src], [href]").map(one => (one.src || one.getAttribute("href")).match(/^#|[^:]*/)[0]),
    injected: all("b, i").length,
    sections: all("section").map(section => section.id),
    widgets: all("input, button, select").filter(one => one.checkVisibility()).length,
    outlines: all("svg.map use").filter(one => one.getBBox().width > 0).length / all("svg.map").length,
    options: all("option").map(one => one.text),
  };
}
function use(page) {
  const table = page.getElementById("regions-table"), select = page.querySelector("#picker select"), seen = {};
  const shown = () => [...table.tBodies[0].rows].filter(row => row.checkVisibility());
  const names = () => {
    for (let k = 0; k < 3; k++) table.parentElement.scrollTop = 1e6, fire(table.parentElement, "scroll");
    return shown().map(row => row.cells[0].innerText);
  };
  const sort = words => [...table.querySelectorAll("button")].find(one => one.textContent == words).click();
  const fire = (target, kind) => target.dispatchEvent(new page.defaultView.Event(kind, {bubbles: true}));
  const read = chart => ({
    ticks: [...chart.querySelectorAll("[text-anchor=end]")].map(tick => [tick.textContent, +tick.getAttribute("y")]),
    curve: chart.querySelector(".curve").getAttribute("d"),
  });
  const picked = () => ({name: select.selectedOptions[0].text, charts: [...page.querySelectorAll(".chart")].map(read)});
  sort("Money spent"), seen.descending = names();
  sort("Money spent"), seen.ascending = names();
  sort("Region"), seen.alphabetical = names();
  const filter = page.querySelector("#regions input");
  filter.value = "REGION 39", fire(filter, "input");
  seen.filtered = names(), seen.count = filter.nextElementSibling.value;
  shown()[3].click(), seen.byRow = picked();
  select.value = 400, fire(select, "change"), seen.byList = picked();
  const outline = page.querySelector("svg.map use[href='#r17']");
  fire(outline, "pointerover"), fire(outline, "click");
  return {...seen, byMap: picked(), hint: outline.textContent};
}
onload = () => {
  const pages = [...document.querySelectorAll("iframe")].map(frame => [frame.name, inspect(frame.contentDocument)]);
  document.querySelector("pre").textContent = JSON.stringify({...Object.fromEntries(pages), used: use(many.document)});
};
</script>"""


def browse(folder, page, *flags):
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    options = ["--headless", "--disable-gpu", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND", *offline]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.append("--no-sandbox")  # Chromium will not start as root with it
    command = [BROWSER, *options, f"--user-data-dir={folder / 'profile'}", *flags, (folder / page).as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE, check=True).stdout


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder, country = tmp_path_factory.mktemp("reports"), whole_country()
    solved("two_country").save(folder / "two")
    solved("catalyst_mixing").save(folder / "custom")
    solved_with_hostile_names().save(folder / "hostile")
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.0]])
    outlines = {f"region {k}": [[square + divmod(k, 20)]] for k in range(400)}
    replace(country, analytic=None, scenario=replace(country.scenario, outlines=outlines)).save(folder / "many")
    return folder


@pytest.fixture(scope="module")
def pages(reports):
    frames = [f'name="{name}" src="{name}/report.html"' for name in ("two", "custom", "hostile", "many")]
    frames.append('name="scriptless" src="many/report.html" sandbox="allow-same-origin"')
    (reports / "inspector.html").write_text(
        INSPECTOR % "".join(f'<iframe {one} width="375"></iframe>' for one in frames)
    )
    dump = browse(reports, "inspector.html", "--allow-file-access-from-files", "--dump-dom")
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dump, re.DOTALL)[1]))


@pytest.mark.parametrize("name", ["two", "custom", "hostile", "many", "scriptless"])
def test_a_report_opens_offline_and_fits_a_phone(pages, name):
    page = pages[name]
    assert (page["overflow"], page["injected"], set(page["addresses"]) - {"#"}) == (0, 0, {"data"})
    assert len(page["images"]) >= 3
    assert all(page["images"])


def test_the_answer_comes_first_and_the_verification_is_folded(pages):
    page = pages["two"]
    assert page["sections"] == ["answer", "policy", "trajectory", "regions", "costs", "details"]
    opening = ("test all visitors from day 77 until day 121.", "Money spent", "Deaths averted", "death averted", "peak")
    places = [page["lead"][:500].index(words) for words in opening]
    assert places == sorted(places)
    for words in ("A control's switching function", "Optimality gap", "76.50 to 121.27"):
        assert words in page["text"]
        assert words not in page["lead"]
    assert "Legendre-Clebsch" in pages["custom"]["text"]


def test_names_stay_text(pages):
    assert all(f"In {name}, " in pages["hostile"]["text"] for name in HOSTILE_NAMES)
    assert set(pages["hostile"]["options"]) == {*HOSTILE_NAMES, "abroad"}


def test_without_scripts_every_row_and_outline_shows_and_no_dead_control(pages):
    page = pages["scriptless"]
    assert (page["widgets"], page["outlines"]) == (0, 400)
    assert all(
        words in page["text"] for words in ("testing[region 399]", "\nregion 400\t", "no outline for region 400")
    )
    assert pages["many"]["widgets"] > 0


def test_tables_sort_by_number_and_filter(pages):
    used, parts = pages["used"], whole_country().outcome.cost_parts
    spending = {f"region {k}": own for k, own in enumerate(parts["tests"] + parts["positives"])}
    for order, sign in (("ascending", 1), ("descending", -1)):
        *paying, last = used[order]
        assert [spending[name] for name in paying] == pytest.approx(
            sorted(list(spending.values())[:-1])[::sign], rel=1e-4
        )
        assert last == "region 400"  # it does not pay
    assert used["alphabetical"] == list(spending)
    assert (used["filtered"], used["count"]) == ([f"region {k}" for k in (39, *range(390, 400))], "11 of 401 rows")


def heights(chart):
    """The values that a reader would take from the curve and its axis."""
    labels, places = zip(*chart["ticks"], strict=True)
    values = [float(label.replace("k", "e3")) for label in labels]
    points = re.findall(r"(?:[ML][\d.]+ |V)([\d.]+)", chart["curve"])
    return np.interp([-float(y) for y in points], [-y for y in places], values)


@pytest.mark.parametrize(("way", "number"), [("byRow", 392), ("byList", 400), ("byMap", 17)])
def test_a_picked_region_shows_its_own_curves(pages, way, number):
    picked, country = pages["used"][way], whole_country()
    assert picked["name"] == f"region {number}"
    infectious, *testing = map(heights, picked["charts"])
    expected = country.trajectory.states(np.linspace(0, 40, len(infectious)))[f"I[region {number}]"]
    assert infectious == pytest.approx(expected, abs=0.003 * expected.max())
    days = [own.mean() / 100 * 40 for own in testing]
    assert days == pytest.approx([29 - number % 10] * (number < 400), abs=0.25)


def test_an_outline_names_its_region_and_value(pages):
    assert pages["used"]["hint"] == "region 17: day 8"


def test_a_report_prints_on_a_few_pages(reports):
    browse(reports, "two/report.html", f"--print-to-pdf={reports / 'two.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (reports / "two.pdf").read_bytes())) <= 6
