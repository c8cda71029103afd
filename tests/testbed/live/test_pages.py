"""The dashboard and the report in a real browser."""

import contextlib

import pytest
from matplotlib import colormaps
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.support.select import Select

from dxl_testbed import simulate
from support.browser import open_browser, resize, visit
from support.commands import free_address, sets, summary_of, wait_for
from support.places import EXAMPLES

pytestmark = pytest.mark.browser

MARKUP = "<img src=x onerror=alert(1)>&amp;$x_"


@pytest.fixture
def browser():
    browser = open_browser()
    yield browser
    browser.quit()


def find(browser, selector):
    return wait_for(lambda: browser.find_elements("css selector", selector), selector)[0]


def text_of(browser, selector):
    """The page may draw the element anew between finding it and reading it."""

    def read():
        with contextlib.suppress(StaleElementReferenceException):
            return [find(browser, selector).text]

    return wait_for(read, f"the text of {selector}")[0]


def shows(browser, selector, text):
    wait_for(lambda: text in text_of(browser, selector), f"{text!r} in {selector}")


def plotted(browser, source, column):
    script = "return Bokeh.documents[0].get_model_by_name(arguments[0]).data[arguments[1]]"
    return browser.execute_script(script, source, column)


def fits_a_phone(browser):
    resize(browser, 360, 800)
    overflow = "return document.documentElement.scrollWidth - document.documentElement.clientWidth"
    return wait_for(lambda: browser.execute_script(overflow) <= 0, "the page to fit")


def test_a_user_watches_learning_cuts_off_an_agent_and_sees_it_return(dxl, tmp_path, browser):
    options = sets(duration="forever", agents__count=3)
    command = dxl.start("run", f"--dashboard-bind={free_address()}", "--out", MARKUP, *options)
    visit(browser, command.said(r"Dashboard: (\S+)")[1])
    shows(browser, "#on-air", "3 of 3")
    assert text_of(browser, "h1") == f"DXL testbed: {MARKUP}"
    points = len(plotted(browser, "trace", "sum_rate"))
    wait_for(lambda: len(plotted(browser, "trace", "sum_rate")) > points + 5, "the curve to grow")
    rates = plotted(browser, "trace", "sum_rate")
    assert rates[-1] > rates[0]

    find(browser, "#agent-1 button").click()
    shows(browser, "#on-air", "2 of 3")
    shows(browser, "#agent-1", "off air, cut off")
    assert len(plotted(browser, "windows", "start")) == 1
    assert plotted(browser, "windows", "label")[0].startswith("partition on agent 1, from ")
    assert float(text_of(browser, "#share").rstrip("%")) < 99  # of all three agents' capacity
    assert text_of(browser, "#agent-1 td:nth-child(4)") == "0"  # its decoded rate
    find(browser, "#agent-1 button").click()
    shows(browser, "#on-air", "3 of 3")
    assert not browser.get_log("browser")

    find(browser, "[name=agents]").send_keys("9")
    find(browser, "form button").click()
    shows(browser, "#fault-error", "agents 0 to 2")
    find(browser, "[name=agents]").clear()
    find(browser, "form button").click()
    shows(browser, "#faults", "delay 50 ms on all agents")
    assert fits_a_phone(browser)

    command.stop()
    shows(browser, "#notice", "The run has ended")
    assert not any(each.is_displayed() for each in browser.find_elements("css selector", "button"))
    assert [f["kind"] for f in summary_of(tmp_path / MARKUP)["faults"]] == ["partition", "delay"]


def test_an_open_page_follows_the_next_run(dxl, browser):
    bind, options = f"--dashboard-bind={free_address()}", sets(duration="forever")
    first = dxl.start("run", bind, "--out=first", *options, "--set=agents.count=2")
    visit(browser, first.said(r"Dashboard: (\S+)")[1])
    shows(browser, "#on-air", "2 of 2")
    first.stop()
    shows(browser, "#notice", "The run has ended")
    dxl.start("run", bind, "--out=second", *options, "--set=agents.count=3")
    shows(browser, "#on-air", "3 of 3")
    shows(browser, "h1", "second")
    assert find(browser, "#agent-2 button").is_displayed()


def test_the_dashboard_shows_who_uses_which_part_of_the_band(dxl, browser):
    options = [EXAMPLES / "share-the-band.toml", "--set=duration=forever"]
    command = dxl.start("run", f"--dashboard-bind={free_address()}", *options)
    visit(browser, command.said(r"Dashboard: (\S+)")[1])
    shows(browser, "#band", "Agent 5")
    pixels = """const row = document.querySelector("#band canvas").getContext("2d");
    return [...row.getImageData(0, 0, 64, 1).data]"""
    wait_for(
        lambda: max(green := browser.execute_script(pixels)[1::4]) - min(green) > 80, "contrast"
    )
    key = browser.execute_script(
        pixels.replace("#band canvas", "#band-key canvas").replace("64", "256")
    )
    ends = colormaps["viridis"]([0, 255], bytes=True).ravel()  # as in the report
    assert key[:4] + key[-4:] == pytest.approx(ends.tolist(), abs=1)
    assert text_of(browser, "#band-rows .axis").split() == [
        *map(str, range(0, 64, 8)),
        "Subcarrier",
    ]
    strips = "return Bokeh.documents.filter(plot => plot.get_model_by_name('strip')).length"
    assert browser.execute_script(strips) == 1
    assert fits_a_phone(browser)
    assert not browser.get_log("browser")


def test_a_comparison_shows_its_curves_and_keeps_markup_as_text(dxl, tmp_path, browser):
    (tmp_path / f"{MARKUP}.toml").write_text(f"# {MARKUP}\nduration = 0.05\n[agents]\ncount = 2")
    dxl("compare", "--cases=.", "--seeds=2", "--out=out")
    visit(browser, (tmp_path / "out" / "compare.html").as_uri())
    assert text_of(browser, "h2") == text_of(browser, "h2 + p") == MARKUP
    assert browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)") == [
        True
    ]


def test_a_report_shows_its_plots_and_keeps_markup_as_text(dxl, tmp_path, browser):
    simulate({"duration": 0.3, "agents": {"count": 3}}, out=tmp_path / MARKUP)
    dxl("report", MARKUP)
    visit(browser, (tmp_path / MARKUP / "report.html").as_uri())
    assert text_of(browser, "h1") == f"DXL report: {MARKUP}"
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 5
    assert all(widths)
    assert fits_a_phone(browser)
    assert not browser.get_log("browser")


def test_the_dashboard_of_an_energy_run_has_its_units_and_each_agents_power(dxl, browser):
    options = sets(duration="forever", agents__count=3)
    command = dxl.start(
        "run", EXAMPLES / "energy.toml", f"--dashboard-bind={free_address()}", *options
    )
    visit(browser, command.said(r"Dashboard: (\S+)")[1])
    shows(browser, "#on-air", "3 of 3")
    shows(browser, "#tiles", "Energy efficiency (Mbit/J)")
    shows(browser, "#tiles", "Of network optimum")
    shows(browser, "#agents", "Power used")
    wait_for(lambda: "100%" not in text_of(browser, "#agent-0"), "it to save power")
    values, uniform = (plotted(browser, "trace", name) for name in ("value", "uniform_value"))
    assert values[0] == pytest.approx(uniform[0])
    assert fits_a_phone(browser)


def test_a_user_cuts_the_backhaul_and_sees_a_receiver_lose_its_prices(dxl, browser):
    options = sets(duration="forever", agents__count=3, receiver__count=3)
    command = dxl.start("run", f"--dashboard-bind={free_address()}", *options)
    visit(browser, command.said(r"Dashboard: (\S+)")[1])
    shows(browser, "#tiles", "Of planner's best")
    shows(browser, "#receivers", "2 of 2")
    Select(find(browser, "[name=kind]")).select_by_visible_text("partition")
    Select(find(browser, "[name=link]")).select_by_visible_text("backhaul")
    assert not find(browser, "[name=agents]").is_displayed()
    find(browser, "[name=receivers]").send_keys("1")
    find(browser, "#fault-form button").click()
    shows(browser, "#faults", "partition (backhaul) on receiver 1")
    shows(browser, "#receivers", "0 of 2")
    shows(browser, "#states", "3 on air")
    assert fits_a_phone(browser)
