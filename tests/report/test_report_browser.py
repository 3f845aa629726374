"""The report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from commandline import HOSTILE_NAMES, PATIENCE, solved, solved_with_hostile_names, whole_country

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium on the PATH")

# The report allows no script, so a second page holds each one in a frame as wide as a phone, and measures it.
INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre></pre>%s<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(Object.fromEntries(
  [...document.querySelectorAll("iframe")].map(({name, contentDocument: page}) => {
    page.querySelectorAll("details").forEach(details => details.open = true);
    const all = selector => [...page.querySelectorAll(selector)];
    return [name, {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: [...page.images].map(image => image.naturalWidth > 0 && image.alt != ""),
      addresses: all("[src], [href]").map(element => (element.src || element.href).slice(0, 5)),
      injected: all("b, i, script").length,
      sections: all("section").map(section => section.id),
      text: page.body.innerText,
    }];
  })));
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
    folder = tmp_path_factory.mktemp("reports")
    solved("two_country").save(folder / "two")
    solved("catalyst_mixing").save(folder / "custom")
    solved_with_hostile_names().save(folder / "hostile")
    replace(whole_country(), analytic=None).save(folder / "many")
    return folder


@pytest.mark.skip
def test_reports_open_offline_fit_a_phone_and_print(reports):
    names = ("two", "custom", "hostile", "many")
    frames = "".join(f'<iframe name="{name}" src="{name}/report.html" width="375"></iframe>' for name in names)
    (reports / "inspector.html").write_text(INSPECTOR % frames)
    dump = browse(reports, "inspector.html", "--allow-file-access-from-files", "--dump-dom")
    pages = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dump, re.DOTALL)[1]))
    for name in names:
        page = pages[name]
        assert (page["overflow"], page["injected"], set(page["addresses"])) == (0, 0, {"data:"}), name
        assert len(page["images"]) >= 3
        assert all(page["images"])
        assert (reports / name / "report.html").stat().st_size < 5e6

    order = ["answer", "policy", "trajectory", "switching", "costs", "rivals", "checks", "analytic", "scenario"]
    assert pages["two"]["sections"] == order
    assert "In home, test visitors on days 76.50 to 121.27." in pages["two"]["text"][:300]
    assert re.search(
        r"never testing, it saves 14,695,70\d .* fewer infections and .* fewer deaths", pages["two"]["text"]
    )
    assert all(f"In {name}, " in pages["hostile"]["text"] for name in HOSTILE_NAMES)
    assert "Legendre-Clebsch" in pages["custom"]["text"]
    assert "testing[region 399]" in pages["many"]["text"]

    browse(reports, "two/report.html", f"--print-to-pdf={reports / 'two.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (reports / "two.pdf").read_bytes())) <= 6
