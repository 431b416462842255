"""The dashboard in headless Chromium, without a GPU.

The table holds 10,000 LSPs of a real controller on simulated NSFNET switches. Each action is timed
in the page until the frame after it is drawn, and the median is given. The baseline is a plain
HTML table of the same rows and columns in the same browser, rebuilt on each action.

A reroute is timed in the lab, from the call that cuts a link until the map draws the new path. The
baseline is a client that asks the REST API every 10 ms during the same cut.
"""

import random
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.report import Row, Rows, Skipped, require_lab
from controller.lab.lab import Lab
from mininet_tests.browser import CHROMIUM, WINDOW, chromium
from tests.controller.service import Service
from topologies import load_network

LSPS = 10_000
CUTS = 6
INSTANT_MS = 100

_TIMER = """
const drawn = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
const timed = async (action) => {
  const times = [];
  for (let round = 0; round < 5; round += 1) {
    await drawn();
    const start = performance.now();
    action(round);
    await drawn();
    times.push(performance.now() - start);
  }
  return times.sort((a, b) => a - b)[2];
};
const words = ["l", "lsp-1", "s1", "s", ""];
"""
_OURS = """
const [search, table] = ["#search", ".table"].map((each) => document.querySelector(each));
const headings = table.querySelectorAll(".heading button");
return {
  sort: await timed((round) => headings[[7, 0][round % 2]].click()),
  search: await timed((round) => {
    search.value = words[round];
    search.dispatchEvent(new Event("input"));
  }),
  scroll: await timed((round) => (table.scrollTop = 50000 * (round + 1))),
};
"""
_PLAIN = """
const table = document.body.appendChild(document.createElement("table"));
const { compare } = new Intl.Collator("en", { numeric: true });
const show = (shown) => table.replaceChildren(...shown.map((cells) => {
  const row = document.createElement("tr");
  for (const cell of cells) row.insertCell().textContent = cell;
  return row;
}));
const sorted = (column) => rows.toSorted((a, b) => compare(a[column], b[column]));
return {
  sort: await timed((round) => show(sorted([7, 0][round % 2]))),
  search: await timed((round) => show(rows.filter((row) => row.join().includes(words[round])))),
  scroll: await timed((round) => scrollTo(0, 30000 * (round + 1))),
};
"""
_WATCH = """(link) => {
  const map = document.getElementById("map");
  window.moved = new Promise((done) => new MutationObserver(() => {
    const stillThere = map.querySelector(`.route[data-along="${link}"]`);
    if (map.querySelector(".route") && !stillThere) done(Date.now() / 1000);
  }).observe(map, { childList: true, subtree: true }));
}"""


def run() -> Rows:
    if not CHROMIUM:
        raise Skipped("Chromium is not installed")
    with chromium() as browser:
        yield from _table(browser)
        require_lab()
        yield _reroute(browser)


def _table(browser: Any) -> Rows:
    with _crowded() as service, browser.new_page(viewport=WINDOW) as page:
        start = time.perf_counter()
        page.goto(service.url)
        page.wait_for_selector(f"[aria-rowcount='{LSPS + 1}']")
        opened = time.perf_counter() - start
        page.wait_for_selector(".node")
        ours = page.evaluate(f"async () => {{{_TIMER}{_OURS}}}")
        start = time.perf_counter()
        lsps = service.get("/v1/lsps")
        listed = time.perf_counter() - start
    fields = ("name", "from", "to", "state", "bandwidth_bps", "protection", "policy")
    rows = [[*(str(lsp[field]) for field in fields), " › ".join(lsp["path"])] for lsp in lsps]
    with browser.new_page(viewport=WINDOW) as page:
        plain = page.evaluate(f"async (rows) => {{{_TIMER}{_PLAIN}}}", rows)
    yield Row(
        f"Open the dashboard, {LSPS:,} LSPs", f"{opened:.2f} s", f"GET /v1/lsps: {listed:.2f} s"
    )
    for action, ms in ours.items():
        yield Row(
            f"{action.capitalize()} {LSPS:,} rows",
            f"{ms:.0f} ms",
            f"plain table: {plain[action]:.0f} ms",
            f"under {INSTANT_MS} ms",
            ms < INSTANT_MS,
        )


@contextmanager
def _crowded() -> Iterator[Service]:
    network, draw = load_network("nsfnet"), random.Random(1)
    with tempfile.TemporaryDirectory() as state:
        service = Service(network, Path(state))
        try:
            service.start()
            lsps = [
                {"name": f"lsp-{i}", "from": src, "to": dst, "bandwidth": f"{1 + i % 50}k"}
                | {"match": {"src": f"10.9.{i >> 8}.{i & 255}"}}
                for i in draw.sample(range(LSPS), LSPS)
                for src, dst in [draw.sample(list(network.node_index), 2)]
            ]
            for first in range(0, LSPS, 1000):
                batch = {"lsps": lsps[first : first + 1000]}
                service.http.post("/v1/batch", json=batch).raise_for_status()
            service.settle()
            yield service
        finally:
            service.stop()


def _reroute(browser: Any) -> Row:
    network, shown, polled = load_network("nsfnet"), [], []
    with Lab(network) as lab, browser.new_page(viewport=WINDOW) as page:
        page.goto(lab.url)
        for link in network.cables()[:CUTS]:
            name = f"across-{link.id}"
            lab.add_lsp(name, link.src, link.dst, "1M")
            page.get_by_role("gridcell", name=name, exact=True).click()
            page.wait_for_selector(f".route[data-along='{link.id}']", state="attached")
            page.evaluate(_WATCH, link.id)
            start = time.time()
            lab.net.cut(link.src, link.dst)
            while len(lab.lsp(name)["path"]) == 2 and time.time() < start + 30:
                time.sleep(0.01)
            polled.append(time.time() - start)
            late = "new Promise((_, fail) => setTimeout(fail, 30000))"
            shown.append(page.evaluate(f"Promise.race([moved, {late}])") - start)
            lab.net.restore(link.src, link.dst)
            lab.settle()
    return Row(
        f"Cut to new path on the map, median and worst of {CUTS}",
        f"{median(shown) * 1000:.0f} ms, {max(shown) * 1000:.0f} ms",
        f"polling REST: {median(polled) * 1000:.0f} ms, {max(polled) * 1000:.0f} ms",
        "under 1 s",
        max(shown) < 1,
    )
