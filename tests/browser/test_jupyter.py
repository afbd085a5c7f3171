import secrets
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

import afbf

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "1-quick-start.ipynb"
# In a notebook Panel asks for three style sheets that it has already inlined. They are left empty.
PANEL_STYLES = "https://cdn.holoviz.org/panel/"
OFFLINE = ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
OFFLINE += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]


@pytest.mark.slow
def test_a_widget_works_in_jupyterlab_after_two_runs_a_save_and_a_reload(visit, serving, tmp_path):
    shutil.copy(NOTEBOOK, tmp_path)
    token = secrets.token_hex()
    folders = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "RUNTIME")}
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--expose-app-in-browser",
        *OFFLINE,
    ]
    with serving("jupyterlab", *options, cwd=tmp_path, JUPYTER_TOKEN=token, **folders) as origin:
        user = visit(f"{origin}/lab/tree/{NOTEBOOK.name}?token={token}", size=(1600, 2400))
        user.page.route(f"{PANEL_STYLES}**", lambda route: route.fulfill(content_type="text/css"))
        user.shows("#jp-main-statusbar", "Idle")

        def command(name):
            user.page.evaluate(f"window.jupyterapp.commands.execute('{name}').then(() => null)")

        for _ in range(2):
            command("notebook:run-all-cells")
        command("docmanager:save")
        user.page.reload()
        user.shows("#jp-main-statusbar", "Idle")
        command("notebook:run-all-cells")
        expect(user.page.locator(".jp-CodeCell").first.locator(".bk-Figure")).to_have_count(2)
        before = user.data("texture")
        user.data("hurst", "h")
        across, up = (user.model("texture", f"inner_{side}") for side in ("width", "height"))
        assert across == pytest.approx(up, abs=4)
        user.slide("Vertical smoothness", -1)
        expected = afbf.simulate(afbf.two_cone(0.7, 0.49), 257, seed=1)
        after = user.data("texture", until=lambda values: values != before)
        assert after == pytest.approx(expected.values[::-1].ravel().tolist(), abs=1e-5)
        user.page.locator(".jp-CodeCell .cm-content").last.press("Control+Enter")
        user.shows(".jp-OutputArea-output", f"standard deviation {expected.std().item():.4f}")
        user.page.close()
    user.problems[:] = [line for line in user.problems if not line.startswith(PANEL_STYLES)]
