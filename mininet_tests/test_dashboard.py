"""The dashboard in Chromium, which runs outside the lab's namespaces like a user's browser."""

import csv
import os
import re
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations, islice, pairwise

import pytest
from playwright.sync_api import expect

from mininet_tests.browser import CHROMIUM, WINDOW, chromium
from mininet_tests.helpers import MPLSTE, paused
from tests.controller.service import Service
from topologies import load_network
from topologies.emulation.flows import Flows
from topologies.emulation.traffic import route
from topologies.emulation.waiting import wait_for

expect.set_options(timeout=30_000)


class Dashboard:
    def __init__(self, page, url):
        self.page, self.url, self.panel = page, url, page.locator("#panel")
        self.rows = page.locator(".rows [role=row]")
        self.errors, self.requests = [], []
        page.on("console", lambda m: m.type in ("error", "warning") and self.errors.append(m.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(url)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def field(self, label):
        return self.panel.get_by_label(re.compile(f"^{label}"))

    def section(self, name):
        return self.panel.get_by_role("region", name=name)

    def fact(self, name):
        return self.panel.locator(f"dt:text-is('{name}') + dd")

    def link(self, a, b):
        return self.page.locator(".link", has_text=f"{a} → {b}:")

    def pick(self, name):
        self.page.get_by_role("gridcell", name=name, exact=True).click()

    def expect_drawn(self, kind, *paths):
        """The map's lines of a kind run along these paths, and nowhere else."""
        hops = {hop for path in paths for hop in pairwise(path.split())}
        for hop in hops:
            link = self.link(*hop).get_attribute("data-link")
            expect(self.page.locator(f".{kind}[data-along='{link}']")).to_be_attached()
        expect(self.page.locator(f".{kind}")).to_have_count(len(hops))

    def forgive(self, words):
        """Chromium logs every request that fails or is refused."""
        logged = [error for error in self.errors if words in error]
        self.errors = [error for error in self.errors if error not in logged]
        return len(logged)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def lab(start_shared_lab):
    return start_shared_lab("ring:5", rate_scale=0.02)


@pytest.fixture
def visit(browser):
    """Open a dashboard. It must log no error, and ask no other server for anything."""
    opened = []
    with browser.new_context(viewport=WINDOW) as context:
        yield lambda url: opened.append(Dashboard(context.new_page(), url)) or opened[-1]
    for each in opened:
        assert each.errors == []
        assert [url for url in each.requests if not url.startswith(each.url)] == []


@pytest.fixture
def board(lab, visit):
    board = visit(lab.url)
    expect(board.page.locator(".link")).to_have_count(10)
    yield board
    # An open panel would ask for an LSP that is being deleted.
    board.page.close()
    lab.api.call("DELETE", "/v1/optimize/hybrid")
    lab.api.call("POST", "/v1/batch", {"lsps": [], "vpns": [], "prune": True})


def test_add_an_lsp_cut_a_link_and_see_the_path_move(lab, board):
    board.press("New LSP")
    board.field("Name").fill("video")
    board.field("To").select_option("s3")
    board.field("Bandwidth").fill("60M")
    board.press("Add LSP")
    expect(board.fact("State")).to_have_text("● up")
    board.expect_drawn("route", "s1 s2 s3")
    board.expect_drawn("backup", "s1 s5 s4 s3 s2", "s2 s1 s5 s4 s3")
    hops = lab.api.call("GET", "/v1/lsps/video/trace")["hops"]
    labels = [str(label) for hop in hops for label in hop["out_labels"]]
    expect(board.panel.locator("code")).to_have_text(labels)
    expect(board.page.locator("#map .label")).to_have_text(labels)
    expect(board.link("s1", "s2")).to_have_attribute("data-level", "3")
    expect(board.link("s2", "s1")).to_have_attribute("data-level", "0")

    board.link("s1", "s2").click()
    expect(board.section("Used by")).to_contain_text("video60M")
    expect(board.section("If it fails")).to_contain_text("videomovess1 › s5 › s4 › s3")
    board.press("Re-routed")
    expect(board.link("s5", "s4")).to_contain_text("60% of 100M")
    board.press("Now")
    board.press("Cut link")
    board.pick("video")
    board.expect_drawn("route", "s1 s5 s4 s3")
    expect(board.link("s2", "s1")).to_have_class(re.compile("down"))
    expect(board.rows).to_contain_text(["s1 › s5 › s4 › s3"])
    lab.settle()
    assert route(lab.net, "h1", "h3") == ["s1", "s5", "s4", "s3"]

    board.tab("Events")
    expect(board.rows.filter(has_text="lsp.moved")).to_contain_text("link s1->s2 is down")
    board.link("s1", "s2").click()
    board.press("Restore link")
    expect(board.fact("State")).to_have_text("● up")
    lab.settle()


def test_a_link_that_falls_short_is_named_with_the_remedy(lab, board):
    port = lab.net.wiring.interface(lab.net.wiring.between("s1", "s2")[0].a)
    lab.net.vswitch.vsctl([["set", "Interface", port, "mtu_request=1500"]])
    try:
        lab.api.call("POST", "/v1/links/check")
        expect(board.section("Needs attention")).to_contain_text("run `mplste prepare`")
        lab.add_lsp("narrow", "s1", "s2", "1M"), board.pick("narrow")
        expect(board.panel).to_contain_text("ull-size packets are lost on s1->s2")
    finally:
        lab.net.vswitch.vsctl([["set", "Interface", port, "mtu_request=1600"]])
        lab.api.call("POST", "/v1/links/check")


def test_preview_refusal_resize_and_delete(lab, board):
    lab.add_lsp("bulk", "s1", "s2", "70M")
    board.press("New LSP")
    for node in ("s1", "s2"):
        board.page.locator(f"[data-node={node}] circle").click()
    board.field("Bandwidth").fill("20M")
    board.expect_drawn("route", "s1 s2")
    board.press("Compare policies")
    policies = board.section("Under each policy").get_by_role("button")
    expect(policies).to_have_text(
        [re.compile(f"^{name}. hops?s1") for name in lab.api.call("GET", "/v1/status")["policies"]]
    )
    policies.filter(has_text="swp").click()
    board.expect_drawn("route", "s1 s5 s4 s3 s2")
    assert len(lab.api.call("GET", "/v1/lsps")) == 1

    board.field("Bandwidth").fill("fast")
    expect(board.panel.get_by_role("alert")).to_contain_text("cannot read 'fast'")
    board.field("Bandwidth").fill("150M")
    expect(board.panel.get_by_role("alert")).to_contain_text("at most 100M would fit")
    board.press("Use 100M")
    board.press("Add LSP")
    expect(board.fact("Policy")).to_have_text("swp")
    assert lab.lsp("lsp-1")["bandwidth_bps"] == 100_000_000

    board.pick("bulk")
    board.press("Resize or change")
    board.field("Bandwidth").fill("101M")
    with board.page.expect_response("**/v1/lsps/bulk"):
        board.press("Apply change")
    expect(board.panel.get_by_role("alert")).to_contain_text("has room for 101M")
    board.field("Bandwidth").fill("30M 08:00-18:00, 5M otherwise")
    board.press("Apply change")
    chart = board.section("Day profile").get_by_role("img")
    expect(chart).to_have_accessible_name("5M from 00:00, 30M from 08:00, 5M from 18:00")
    assert board.forgive("status of 409") == 1

    board.press("Delete")
    board.press("Really delete?")
    expect(board.rows).to_have_text([re.compile("^lsp-1")])


def test_measured_load_is_optimized_after_a_preview(lab, board):
    board.press("Measured")
    with Flows(lab.net, {("h1", "h2"): 80e6}):
        expect(board.link("s1", "s2")).to_have_attribute("data-level", re.compile("[2-5]"))
        expect(board.link("s5", "s4")).to_have_attribute("data-level", re.compile("[01]"))
    board.press("Optimize")
    board.field("Traffic").fill("s1,s2,80M")
    board.press("Preview plan")
    expect(board.section("Peak load")).to_contain_text("80% → 40%")
    expect(board.link("s5", "s4")).to_contain_text("40%")
    board.press("Before")
    expect(board.link("s1", "s2")).to_contain_text("80%")
    assert lab.api.call("GET", "/v1/lsps") == []
    board.press("Apply plan")
    expect(board.panel).to_contain_text("Applied")
    expect(board.rows).to_contain_text(["hybrids1 › s5 › s4 › s3 › s2"])


def test_charts_show_traffic_from_before_they_were_opened_with_its_events(lab, board):
    def shown(section, name):
        """The last value in the chart's key."""
        return section.locator(".chart-keys > span", has_text=name).locator("b")

    def height(section):
        """Of the measured line's end, as a part of the axis."""
        bottom, _, top, line = section.locator(".grid, .line.measured").evaluate_all(
            "all => [...all.slice(0, 3), all.at(-1)].map(x => x.getPointAtLength(1e6).y)"
        )
        return (bottom - line) / (bottom - top)

    lab.add_lsp("video", "s3", "s4", "80M")
    peak = board.section("Peak utilization")
    with Flows(lab.net, {("h3", "h4"): 60e6}):
        demands = [{"from": "s1", "to": "s2", "bandwidth": "150M"}]
        lab.api.call("POST", "/v1/optimize/hybrid", {"demands": demands, "apply": True})
        lab.net.cut("s5", "s1"), lab.settle(), lab.net.restore("s5", "s1"), lab.settle()
        board.page.reload()
        expect(shown(peak, "Reserved")).to_have_text("80%")
        expect(shown(peak, "Measured")).to_have_text(re.compile("^(5[6-9]|6[0-4])%"))
        wait_for(lambda: height(peak) == pytest.approx(0.6, abs=0.15), "the line to be drawn")
        board.link("s4", "s3").click()
        expect(shown(board.section("Utilization"), "Measured")).to_have_text(re.compile(r"^\d%"))
        board.pick("video")
        chart = board.section("Traffic")
        expect(shown(chart, "Offered")).to_have_text(re.compile(r"^(5[4-9]|6[0-6])[.\d]*M"))
        expect(shown(chart, "Reserved now")).to_have_text("80M")
    board.press("15 min")
    expect(chart.locator(".chart-keys")).to_contain_text("✕ failure◆ new plan● repair")
    told = re.compile(r"hybrid applied a plan.* s\d-s\d is down.* s\d-s\d is up")
    expect(chart.get_by_role("img")).to_have_accessible_name(told)
    chart.locator(".mark.failures text").last.hover(force=True)
    expect(chart.locator(".chart-keys")).to_contain_text(re.compile(r"at \d\d:.* is down"))


def test_a_vpn_is_added_changed_optimized_and_deleted(lab, board):
    board.press("New VPN")
    board.field("Name").fill("red")
    for index, host in enumerate(("h1", "h2")):
        site = board.panel.get_by_role("group", name="site").nth(index)
        site.get_by_label("Port").fill(str(lab.net.wiring.host(host).port.number))
        site.get_by_label("VLAN").fill("10")
        site.get_by_label("Prefixes").fill(f"192.168.{index}.0/24")
    board.press("Add a demand")
    board.field("To").select_option("s2")
    board.field("Bandwidth").fill("900M")
    board.press("Add VPN")
    expect(board.panel.get_by_role("alert")).to_contain_text("VPN red does not fit")
    board.field("Bandwidth").fill("20M")
    board.press("Add VPN")
    expect(board.fact("State")).to_have_text("● up")
    assert board.forgive("status of 409") == 1
    board.expect_drawn("route", "s1 s2 s1")

    board.press("Change")
    board.field("Bandwidth").fill("30M")
    board.press("Apply change")
    expect(board.fact("Reserved")).to_have_text("30M")
    assert [site["vlan"] for site in lab.api.call("GET", "/v1/vpns/red")["sites"]] == [10, 10]
    board.press("Optimize")
    board.press("VPN layout")
    board.press("Preview plan")
    expect(board.section("Peak load")).to_contain_text("30% → 30%")

    board.tab("VPNs")
    board.pick("red")
    board.press("Delete")
    board.press("Really delete?")
    expect(board.rows).to_have_count(0)
    assert lab.api.call("GET", "/v1/vpns") == []


def test_a_long_table_by_keyboard(lab, board):
    lsps = [
        {"name": f"n{i}", "from": "s1", "to": f"s{2 + i % 4}", "bandwidth": f"{1 + i * 7 % 200}k"}
        for i in range(200)
    ]
    lab.api.call("POST", "/v1/batch", {"lsps": lsps})
    keys, names = board.page.keyboard, board.rows.locator("> :first-child")
    expect(board.page.get_by_role("grid")).to_have_attribute("aria-rowcount", "201")
    wait_for(lambda: names.all_inner_texts()[8:12] == ["n8", "n9", "n10", "n11"], "the rows")
    assert board.rows.count() < 40
    board.page.get_by_role("button", name="Bandwidth").press("Enter")
    expect(names.first).to_have_text("n57")

    keys.press("/")
    keys.type("N19 s5")
    expect(names).to_have_text(["n199", "n198", "n195", "n194", "n191", "n19", "n190"])
    for _ in "N19 s5":
        keys.press("Backspace")
    keys.press("ArrowDown")
    keys.press("End")
    expect(board.panel.get_by_role("heading").first).to_have_text("LSPn0")
    expect(board.rows.last).to_be_in_viewport()

    board.page.locator(".link[tabindex='0']").focus()
    keys.press("ArrowRight")
    keys.press("ArrowLeft")
    keys.press("Enter")
    board.press("Show all 100 LSPs")
    expect(board.page.locator("#matches")).to_have_text("100 of 200")
    keys.press("n")
    for key in ("k", "Tab", "Tab", "Tab", "1", "M", "Enter"):
        keys.press(key)
    expect(board.fact("Reserved")).to_have_text("1M")
    keys.press("Escape")
    expect(board.panel).to_contain_text("Overview")


def test_names_stay_text_on_the_page_and_in_csv(lab, board):
    names = ["<b>bold", "=1+1", "+a", "-a", "@a", 'a,"b"', "a;=1", "__proto__", "50% ?#"]
    for name in names:
        lab.add_lsp(name, "s1", "s2", "1M")
    for name in ("50% ?#", "__proto__", "<b>bold"):
        board.pick(name)
        expect(board.panel.get_by_role("heading").first).to_have_text(f"LSP{name}")
        expect(board.fact("State")).to_have_text("● up")
    expect(board.page.locator("main b", has_text="bold")).to_have_count(0)
    with board.page.expect_download() as download:
        board.press("Export CSV")
    with open(download.value.path(), newline="") as file:
        rows = list(csv.DictReader(file))
    safe = ["<b>bold", "'=1+1", "'+a", "'-a", "'@a", 'a,"b"', "a;'=1", "__proto__", "50% ?#"]
    assert sorted(row["name"] for row in rows) == sorted(safe)
    assert {row["bandwidth_bps"] for row in rows} == {"1000000"}


def test_load_reads_without_hue_in_both_themes(board):
    def luminance(color):
        red, green, blue = ((int(v) / 255) ** 2.2 for v in re.findall(r"\d+", color)[:3])
        return 0.2126 * red + 0.7152 * green + 0.0722 * blue

    def scale():
        keys = board.page.locator("#legend [data-level]")
        colors = keys.evaluate_all("all => all.map(key => getComputedStyle(key).borderTopColor)")
        assert len(colors) == 6
        return [luminance(color) + 0.05 for color in colors]

    assert all(a / b > 1.3 for a, b in pairwise(scale()))
    board.press("☾ Dark")
    board.page.reload()
    expect(board.page.locator("html")).to_have_attribute("data-theme", "dark")
    assert all(b / a > 1.3 for a, b in pairwise(scale()))


def test_it_says_when_the_controller_is_gone_and_catches_up(lab, board):
    banner = board.page.locator("#banner")
    lab.add_lsp("kept", "s1", "s2", "1M")
    expect(banner).to_be_hidden()
    with paused(lab):
        expect(banner).to_contain_text("The controller is not answering")
    expect(banner).to_be_hidden()
    lab.controller.stop()
    expect(banner).to_be_visible()
    assert "Traceback" not in lab.controller.log_file.read_text()
    lab.controller.start()
    lab.settle()
    lab.add_lsp("later", "s1", "s2", "1M")
    expect(board.rows).to_have_text([re.compile("^kept"), re.compile("^later")])
    expect(banner).to_be_hidden()
    board.forgive("Failed to load resource")


def test_the_address_that_the_lab_prints_asks_for_the_token(visit):
    command = [*MPLSTE, "lab", "ring:3", "--no-prompt", "--port", "0"]
    env = os.environ | {"MPLSTE_TOKEN": "sesame"}
    with ExitStack() as stack:
        lab = subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True)
        stack.enter_context(lab)
        stack.callback(lab.terminate)
        said = iter(islice(lab.stderr, 50))
        url = next(line.split()[-1] for line in said if line.startswith("dashboard"))
        assert any("Ctrl-C" in line for line in said)
        board = visit(url)
        token = board.page.get_by_label("Token", exact=True)
        token.fill("guess")
        board.press("Connect")
        expect(board.page.get_by_role("dialog")).to_contain_text("That token is wrong")
        expect(board.page.locator(".link")).to_have_count(0)
        token.fill("sesame")
        board.press("Connect")
        expect(board.page.locator(".link")).to_have_count(6)
        assert board.forgive("status of 401") == 2
        assert not any("sesame" in url for url in board.requests)
        board.page.close()


def test_nothing_on_a_crowded_map_overlaps_or_is_cut_off(visit, tmp_path):
    network = load_network("topohub:sndlib/germany50", capacity="1G")
    nodes = tuple(replace(node, dpid=i) for i, node in enumerate(network.nodes, 1))
    service = Service(replace(network, nodes=nodes), tmp_path)
    with ExitStack() as stack:
        stack.callback(service.stop)
        service.start()
        page = stack.enter_context(visit(service.url).page)
        expect(page.locator(".node text")).to_have_count(50)
        for width in (1440, 420):
            if width != WINDOW["width"]:
                before = page.locator(".node circle").first.element_handle()
                with page.expect_response("**/map?*"):
                    page.set_viewport_size({"width": width, "height": 800})
                wait_for(lambda old=before: not old.evaluate("e => e.isConnected"), "a new map")
            frame, *boxes = page.locator("#map, .node text, .node circle").evaluate_all(
                "all => all.map(part => part.getBoundingClientRect().toJSON())"
            )
            assert all(shared_area(box, frame) > 0.999 * shared_area(box, box) for box in boxes)
            assert max(shared_area(a, b) for a, b in combinations(boxes, 2)) < 1
            assert page.evaluate("document.documentElement.scrollWidth") == width
        page.locator(".link").first.press("Enter")
        expect(page.get_by_role("button", name="Other direction")).to_be_visible()
        expect(page.get_by_role("button", name="Cut link")).to_have_count(0)


def shared_area(a, b):
    width = min(a["right"], b["right"]) - max(a["left"], b["left"])
    return max(width, 0) * max(min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]), 0)


def test_an_applied_plan_shows_until_a_link_fails(lab, board):
    board.press("Optimize")
    board.field("Traffic").fill("s1,s3,50M\ns2,s3,40M")
    board.field("Shortcuts").check()
    board.field("Most LSPs").fill("1")
    board.press("Preview plan")
    board.press("Apply plan")
    expect(board.panel).to_contain_text("Applied")
    board.page.reload()
    expect(board.rows).to_contain_text(["≈ 45"])
    for hop in (("s2", "s3"), ("s5", "s4")):
        expect(board.link(*hop)).to_contain_text("45%")
    lab.net.cut("s4", "s5")
    try:
        expect(board.rows).to_contain_text(["% share"])
        expect(board.section("Busiest links, measured")).to_be_visible()
    finally:
        lab.net.restore("s4", "s5")
    expect(board.rows).to_contain_text(["≈ 45"])
