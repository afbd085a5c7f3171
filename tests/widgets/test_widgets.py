"""The views without a browser."""

import asyncio
import csv
import gc
import io
import sys
import threading
import weakref

import numpy as np
import panel as pn
import pytest
import xarray as xr
from bokeh.document.models import DocumentModelManager

import afbf
from afbf import AFBFError, widgets
from afbf.plots import elements
from afbf.sweeps import Study
from afbf.widgets import limits, upload
from afbf.widgets.app import VIEWS
from afbf.widgets.charts import Board, is_dimmed
from afbf.widgets.runner import Runner
from afbf.widgets.script import Call, Script
from afbf.widgets.sweeping import RunControls

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

SMALL = {
    "field": {"size": 65, "family": "smooth", "rotation": 20, "weight": 5, "shear": 0.5},
    "bias": {"size": 65, "steps": 3, "samples": 5, "sampled": True, "y": "estimator"},
    "convergence": {"family": "elementary", "samples": 100, "rule": "rectangle"},
    "analyse": {},
    "plan": {"estimator": "radon", "difference": 0.1},
    "sweeps": {},
    "projections": {"size": 33, "rotation": 30},
    "sheet": {"size": 65, "runs": 200, "steps": 100},
}
every_view = pytest.mark.parametrize("kind", VIEWS, ids=lambda kind: kind.key)


def page_text(view):
    return " ".join(pane.object for pane in view.__panel__().select(pn.pane.HTML))


def chart(view, name):
    return next(own for own in view._board.charts if own.name == name)


def result_of(code, **given):
    exec(code, given)
    return given["result"]


@every_view
def test_the_python_on_show_gives_the_result_on_show(kind):
    view = kind(**SMALL[kind.key])
    xr.testing.assert_identical(result_of(view.code), view.result)
    assert "afbf-error" not in page_text(view)


@every_view
def test_every_preset_describes_valid_work_and_every_control_has_a_tooltip(kind):
    view = kind()
    codes = set()
    for name in view.settings.presets:
        view.settings.apply_preset(name)
        codes.add(view.code)
        compile(view.code, name, "exec")
    assert len(codes) == len(view.settings.presets)
    assert all(view.settings.param[name].doc for name in view.settings.names())


def test_the_query_holds_the_whole_state():
    first = widgets.Dashboard({"view": "sheet"})
    for key, values in SMALL.items():
        first.views[key].settings.set(**values)
    second = widgets.Dashboard(first.query)
    assert second.query == first.query
    assert all(second.views[key].code == first.views[key].code for key in SMALL)


@pytest.mark.parametrize(
    "model",
    [afbf.two_cone(0.3, 0.6), afbf.elementary(0.5, 0.1, 1.4), afbf.AFBF(lambda t: 0.5 + t * t / 9)],
    ids=["on the sliders", "described", "a function"],
)
def test_a_view_takes_a_model(model):
    view = widgets.FieldView(model, size=65)
    assert np.array_equal(view.result, afbf.simulate(model, 65, seed=1))
    xr.testing.assert_equal(result_of(view.code, model=model), view.result)


def test_a_misspelt_setting_is_named():
    with pytest.raises(AFBFError, match="Did you mean 'size'"):
        widgets.FieldView(sise=65)


@pytest.mark.slow
@pytest.mark.parametrize("known", ["points", "hole"])
def test_the_field_passes_through_the_known_data(known):
    view, names = widgets.FieldView(size=65, known=known, points=30, kriging=known == "points"), {}
    exec(view.code, names)
    data = names["data"]
    assert 30 <= data.count() < 0.9 * data.size
    assert abs(view.result - data).max() < 1e-4 < abs(view.result - names["hidden"]).max()
    xr.testing.assert_identical(names["result"], view.result)
    assert "afbf-error" not in page_text(view)


@pytest.mark.slow
def test_every_model_on_the_menu_gives_a_texture_and_the_code_for_it():
    view = widgets.FieldView(size=65)
    offered = list(view.settings.offered["family"])
    assert {"example_varying", "example_warped", "example_intrinsic", "random"} <= set(offered)
    for kind in offered:
        view.settings.set(family=kind)
        assert view.result.std() > 0 and "afbf-error" not in page_text(view), kind
        code = view.code.partition("\nresult")[0] + "\nresult = model"
        assert result_of(code) == view.settings.offered["family"][kind].build()


def test_the_field_is_seen_through_the_instrument():
    camera = afbf.Instrument(blur=1.0, noise=0.3)
    expected = afbf.simulate(afbf.two_cone(0.7, 0.5), 65, seed=1, instrument=camera)
    assert np.array_equal(widgets.FieldView(size=65, blur=1.0, noise=0.3).result, expected)


@pytest.mark.parametrize(
    "estimator",
    [afbf.Radon(), pytest.param(afbf.Whittle(2), marks=pytest.mark.slow)],
    ids=["radon", "whittle"],
)
def test_bias_is_mapped_over_blur_and_noise(estimator):
    kind = afbf.describe(estimator)["kind"]
    view = widgets.BiasView(estimator=kind, x="blur", y="noise", steps=3, size=65)
    camera = afbf.Instrument(blur=view.result.blur[1].item(), noise=view.result.noise[1].item())
    expected = afbf.predict(afbf.two_cone(0.7, 0.5), 65, estimator, instrument=camera)
    cells = chart(view, "predicted").element.get(0)["value"]
    assert cells[4] == pytest.approx(expected.bias.sel(angle=0).item())


def test_two_estimators_share_one_logarithmic_scale():
    view = widgets.BiasView(rival="whittle", statistic="rmse", log=True, steps=3, size=65)
    cell, maps = afbf.two_cone(0.8, 0.5), []
    for name, estimator in (("predicted", afbf.Radon()), ("beside", afbf.Whittle(2))):
        view.__panel__()
        maps.append(chart(view, name).element.get(0))
        expected = afbf.predict(cell, 65, estimator).rmse.sel(angle=0).item()
        assert maps[-1]["value"][5] == pytest.approx(expected)
        assert f"(RMSE {expected:.2g})" in page_text(view)
    scales = [own.opts.get("plot").kwargs for own in maps]
    assert scales[0]["clim"] == scales[1]["clim"] and scales[0]["logz"]
    assert b"<svg" in chart(view, "beside").figure_bytes("svg")


def test_the_papers_fields_take_away_radons_bias_and_its_explanation():
    view = widgets.BiasView(steps=3, size=65)
    assert view.result.bias.min() < -0.9 and view._rows["radon"].visible
    view._rows["radon"][1].param.trigger("clicks")
    assert abs(view.result.bias).max() < 0.25 and not view._rows["radon"].visible


def test_the_menus_of_a_study_change_only_their_own_part():
    study = {"shape": 33, "seed": 7, "model": "isotropic", "estimator": "radon"}
    view = widgets.SweepView(study | {"axes": {"model.hurst": [0.3, 0.6]}})
    view.__panel__()
    model, _, _, _, ends, second, *_ = view._builder.controls
    model.value = "two_cone"
    second.value = "instrument.noise"
    ends[2].value = 2
    assert dict(view.result.bias.sizes) == {"h_h": 2, "noise": 5, "angle": 2}
    second.value = ""
    written = Study.from_toml(view._editor.value)
    assert (written.seed, written.axes) == (7, {"h_h": [0.2, 0.8]})
    assert "afbf-error" not in page_text(view)


def test_a_typed_study_keeps_its_text_until_a_menu_changes_it():
    view = widgets.SweepView()
    view.article()
    typed = '# My note\nshape = 33\nmodel = "isotropic"\nestimator = "radon"\n'
    view._editor.value = typed = typed + 'axes = {"model.hurst" = [0.3, 0.6]}\n'
    assert view._editor.value == typed and view.result.sizes["hurst"] == 2
    view.settings.apply_preset(next(iter(view.settings.presets)))
    assert Study.from_toml(view._editor.value).to_query() == view.settings.study


def test_a_plan_takes_a_pilots_table_by_upload():
    view = widgets.PlanView(scatter="pilot", difference=0.1)
    with pytest.raises(AFBFError, match="Drop the pilot"):
        _ = view.result
    view._take("pilot.csv", b"file;band_hurst\na;0,4\nb;0,5\nc;0,6")
    assert view.result.images == 17 and "needs 17 images" in page_text(view)


def test_the_main_plot_does_not_wait_for_later_steps():
    board, release = Board(), threading.Event()
    main = board.chart("main", lambda y: elements.curve([0], [y], "xy"), "a")
    early = []

    def show(outcome):
        yield from board.show(outcome)
        early.append(outcome.early and main.element is not None)
        release.set()

    async def visit():
        runner, script = Runner(show, board.main_is_ready), Script()
        script.add("a", 1)
        script.add("b", Call(release.wait, 30))
        runner.submit(script)
        await asyncio.to_thread(runner.wait)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("afbf.widgets.runner._PATIENCE_SECONDS", 20)
        asyncio.run(visit())
    assert early[0]


def test_run_offers_cancel_before_any_work_has_begun():
    seen = []
    run = RunControls("Run", lambda: seen.append((cancel.disabled, text.object)), lambda: None)
    (start, cancel), text = run.layout
    start.param.trigger("clicks")
    assert seen[0][0] is False and "<progress" in seen[0][1]


def test_the_papers_presets_show_the_published_values():
    view = widgets.SweepView()
    ours = view.result.bias.sel(hurst=0.2, subsample=0, angle=0).item()
    assert f"{ours:.3f} (-0.239)".replace("-", "−") in page_text(view)
    table = {label: content for label, _, content in view._more_downloads()}
    rows = csv.DictReader(io.StringIO(table["Download table (CSV)"]().decode("utf-8-sig")))
    assert (ours, -0.239) in [(float(row["bias"]), float(row["published_bias"])) for row in rows]


def test_a_quick_step_is_shown_while_a_slow_one_runs_and_the_old_plot_is_dimmed():
    board, release = Board(), threading.Event()
    quick, slow = (
        board.chart(name, lambda y: elements.curve([0], [y], "xy"), name) for name in "ab"
    )

    def state():
        return [(c.element and c.element["y"][0], is_dimmed(c.layout)) for c in (quick, slow)]

    async def run(runner, number, expected):
        script = Script()
        script.add("a", number)
        script.add("b", Call(lambda: release.wait() and number))
        runner.submit(script)
        async with asyncio.timeout(30):
            while state() != expected:
                await asyncio.sleep(0.01)

    async def visit():
        runner = Runner(board.show)
        release.set()
        await run(runner, 1, [(1, False), (1, False)])
        release.clear()
        await run(runner, 2, [(2, False), (1, True)])
        release.set()
        runner.wait()
        runner.flush()

    asyncio.run(visit())
    assert state() == [(2, False), (2, False)]


def test_visitors_together_can_queue_only_so_much(monkeypatch):
    monkeypatch.setattr(limits, "JOBS", limits.Capacity(1, 1, "busy"))
    release, running = threading.Event(), []

    async def crowd():
        runners = [Runner(lambda outcome: iter(())) for _ in range(3)]
        for runner in runners:
            script = Script()
            script.add("result", Call(lambda: running.append(1) or release.wait()))
            runner.submit(script)
        async with asyncio.timeout(30):
            while not (running and any(runner.latest.error for runner in runners)):
                await asyncio.sleep(0.01)
        assert len(running) == 1
        release.set()
        return sorted(runner.wait().error for runner in runners)

    assert asyncio.run(crowd()) == ["", "", "busy"]


def test_a_notebook_shows_a_view_without_walking_its_models_once_for_each_widget(monkeypatch):
    walks, recompute = [], DocumentModelManager.recompute
    monkeypatch.setattr(DocumentModelManager, "recompute", lambda m: walks.append(recompute(m)))
    monkeypatch.setattr(pn.extension, "_loaded", True)
    monkeypatch.setattr(pn.state, "_location", None)
    with pn.config.set(inline=True, console_output="disable"):
        page = widgets.FieldView(size=65)._repr_mimebundle_()[0]["text/html"]
    assert "Vertical smoothness" in page and 0 < len(walks) < 20


def test_vs_code_without_jupyter_bokeh_is_told_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "jupyter_bokeh", None)
    with pn.config.set(comms="vscode"):
        shown = widgets.FieldView(size=65)._repr_mimebundle_()
    assert "pip install jupyter_bokeh" in shown["text/plain"]


def test_a_closed_view_lets_go_of_its_data():
    view = widgets.FieldView(size=65)
    field, root = weakref.ref(view.result.variable.data), view.__panel__().get_root()
    view.close()
    view.__panel__()._cleanup(root)
    gc.collect()
    assert field() is None


@pytest.mark.slow
def test_the_bias_view_takes_a_model():
    model = afbf.isotropic(0.3)
    result = widgets.BiasView(model, y="subsample").result
    expected = afbf.predict(model, 129, afbf.Radon(subsample=1)).bias
    assert result.bias.sel(shape=129, subsample=1).values == pytest.approx(expected.values)


def test_a_burst_of_changes_shows_only_the_last():
    started, release, ran, shown = threading.Event(), threading.Event(), [], []

    def step(number):
        started.set()
        release.wait()
        ran.append(number)
        return number

    def show(outcome):
        if outcome.finished:
            shown.append(outcome.values["result"])
        yield

    async def burst():
        runner = Runner(show)
        for number in range(4):
            script = Script()
            script.add("result", Call(step, number))
            runner.submit(script)
            started.wait()
        release.set()
        runner.wait()
        await asyncio.sleep(0)

    asyncio.run(burst())
    assert (ran, shown) == ([0, 3], [3])


def test_the_server_checks_the_size_of_an_upload_itself(monkeypatch):
    monkeypatch.setattr(upload, "MOST_UPLOAD_BYTES", 10)
    files, refusals = [], []
    zone = upload.Upload(lambda *file: files.append(file), refusals.append, lambda: None)

    def send(name, chunks):
        for number in range(1, chunks + 1):
            data = {"name": name, "chunk": number, "total_chunks": chunks, "data": b"abcd"}
            zone._process_event(type("Event", (), {"event_name": "upload_event", "data": data}))

    send("large", 4)
    send("C:\\scans\\small", 2)
    assert (files, len(refusals)) == ([("small", b"abcdabcd")], 1)
