"""The page of `mor explore`, driven in headless Chromium."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.models.samples import generate


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)


@pytest.fixture
def explored(browser, mor):
    """Opens the page for some arguments. It must raise no error, and ask for no other file."""
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url.endswith("page.html") or faults.append(request.url))

    def opened(*arguments):
        ran = mor("explore", *arguments, "-o", "page.html")
        assert ran.code == 0, ran.err
        page.goto(Path("page.html").resolve().as_uri())
        return page

    yield opened
    page.close()
    assert faults == []


def saved(name):
    mor_cli.save(generate(name), f"{name}.mat")
    return f"{name}.mat"


def choose(page, method, position):
    page.check(f"#methods input[value={method}]")
    page.locator("#order").fill(str(position))


def report_of_shown_command(page, mor):
    return mor(*shlex.split(page.inner_text("#command"))[1:], "--json").report


def drawn(page, chart):
    return np.array(page.evaluate(f"charts.{chart}.plot.data"), float)


def content_of(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text("utf-8"))[1])


def test_the_figures_and_curves_are_those_of_the_shown_command(explored, mor):
    page = explored(saved("mechanism"), "--order", "4,8,12")
    for method, position in (("bt", 0), ("bspa", 2), ("hankel", 1)):
        choose(page, method, position)
        report = report_of_shown_command(page, mor)
        assert (report["method"], report["reduced_order"]) == (method, (4, 8, 12)[position])
        figures = report["error_lower_bound"], report["errors"]["hinf"], report["error_bound"]
        assert all(f"{figure:.3e}" in page.inner_text("#figures") for figure in figures)
        assert_allclose(10 ** drawn(page, "error")[1].max(), figures[1], rtol=0.02)
        assert_allclose(10 ** drawn(page, "tradeOff")[-2:, position], [figures[2], figures[0]], rtol=1e-6)

    reduced, name = mor_cli.load("mechanism_reduced.mat"), page.locator("#channel option").nth(2).inner_text()
    page.select_option("#channel", label=name)
    page.select_option("#unit", label="Hz")
    source, target = name.split(" → ")
    hertz, _, decibels = drawn(page, "magnitude")
    values = [reduced.C @ np.linalg.solve(2j * np.pi * f * np.eye(8) - reduced.A, reduced.B) + reduced.D for f in hertz]
    values = np.array(values)[:, reduced.output_names.index(target), reduced.input_names.index(source)]
    assert_allclose(10 ** (decibels / 20) * np.exp(1j * np.radians(drawn(page, "phase")[2])), values, rtol=2e-3)
    real, _, imaginary = drawn(page, "poles")
    poles = np.linalg.eigvals(reduced.A)
    shown = (real + 1j * imaginary)[np.isfinite(imaginary)]
    assert_allclose(np.sort(shown), np.sort(poles[poles.imag >= 0]), rtol=1e-4)


def test_the_step_response_is_the_closed_form(explored):
    mor_cli.save(mor_cli.StateSpace(np.diag([-1.0, -5]), [[1], [1]], [[1, 10]], 0.5), "lags.mat")
    times, full, _ = drawn(explored("lags.mat"), "step")
    assert_allclose(full, 3.5 - np.exp(-times) - 2 * np.exp(-5 * times), atol=1e-4)


def test_a_zoom_outlasts_the_slider_and_values_show_under_the_pointer(explored):
    page = explored(saved("building"), "--order", "4,8")
    area = page.locator("#magnitude .u-over")
    area.scroll_into_view_if_needed()

    def span():
        return page.evaluate("charts.magnitude.plot.scales.x.max / charts.magnitude.plot.scales.x.min")

    whole = span()
    area.drag_to(area, source_position={"x": 100, "y": 50}, target_position={"x": 200, "y": 50})
    choose(page, "bspa", 1)
    assert span() < whole / 10
    area.hover()
    assert re.search(r"full\D*\d", page.inner_text("#magnitude .u-legend"))
    area.dblclick()
    assert span() == pytest.approx(whole)
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 380")


@pytest.mark.slow
def test_goals_and_reading_options_reach_the_command(explored, mor):
    Path(saved("mechanism")).rename("it's an arm.mat")
    page = explored("it's an arm.mat", "--band", "2:30.5", "--inputs", "2", "--order", "2,6")
    choose(page, "bt", 1)
    report = report_of_shown_command(page, mor)
    assert (report["model"]["inputs"], report["provenance"]["options"]["band"]) == (1, [2, 30.5])
    assert f"{report['objective']['error']:.3e}" in page.inner_text("#figures")


def test_an_order_with_no_result_says_why(explored):
    page = explored(saved("controller"), "--plant", saved("plant"), "--order", "0,8", "--method", "bt")
    choose(page, "bt", 0)
    assert "destabilizes the loop" in page.inner_text("#notes")
    assert np.isnan(drawn(page, "magnitude")[2]).all()


def test_a_periodic_model_shows_its_sidebands(explored, mor):
    mor_cli.save(generate("circuit"), "circuit.npz")
    page = explored("circuit.npz")
    choose(page, "periodic-bt", 2)
    assert f"{report_of_shown_command(page, mor)['errors']['hinf']:.3e}" in page.inner_text("#figures")
    assert "ω + Ω" in page.inner_text("#channel")
    assert np.ptp(drawn(page, "magnitude")[1]) > 3


def test_names_stay_text(explored):
    name = "</script><b id=made>$title & <!--"
    mor_cli.save(mor_cli.StateSpace(np.diag([-1.0, -2]), [[1], [1]], [[1, 1]], input_names=[name]), "<i>.mat")
    page = explored("<i>.mat")
    assert name in page.inner_text("#channel")
    assert page.inner_text("h1") == "<i>.mat"
    assert page.locator("#made, h1 i").count() == 0


@pytest.mark.slow
def test_many_channels_are_thinned_to_a_small_page(mor):
    random = np.random.default_rng(0)
    model = mor_cli.StateSpace(-np.diag(np.arange(1.0, 41)), random.normal(size=(40, 6)), random.normal(size=(6, 40)))
    mor_cli.save(model, "wide.mat")
    ran = mor("explore", "wide.mat", "--method", "bt,bspa", "--order", ",".join(map(str, range(1, 31))))
    assert "weakest channels are not drawn" in ran.err
    assert Path("wide_explore.html").stat().st_size < 5e6
    assert len(content_of("wide_explore.html")["results"]) == 60


def test_hankel_gets_few_orders_where_each_takes_a_large_decomposition(mor):
    modes = [w * np.array([[-0.02, 1], [-1, -0.02]]) for w in np.geomspace(1, 1000, 52)]
    mor_cli.save(mor_cli.StateSpace(la.block_diag(*modes), np.ones((104, 1)), np.ones((1, 104))), "modes.mat")
    assert mor("explore", "modes.mat", "-o", "page.html").code == 0
    methods = [result["method"] for result in content_of("page.html")["results"]]
    assert methods.count("hankel") == 3
    assert methods.count("bt") >= 32


def test_bad_requests_write_no_page(mor):
    assert mor("explore", saved("pde"), "-o", "page.png").refuses(2, ".html")
    assert mor("explore", "pde.mat", "--method", "hankel", "--band", "0:1").refuses(2, "--band")
    assert mor("explore", saved("plant"), "--order", 0).refuses(3, "minimum")
    assert list(Path().glob("*.html")) == []
