"""`sparsecast run`, as a shell sees it."""

import os
import signal
import subprocess
import sys

import pytest

from sparsecast_client import watch
from tests.highgui.scripts import running
from tests.support import run


def test_arguments_input_output_and_status_are_the_scripts_own(tmp_path):
    (tmp_path / "beside.py").write_text("VALUE = 7")
    code = """
    import os, sys, beside
    print(__name__, sys.argv[1:], beside.VALUE, input(), "cv2" in sys.modules)
    print(os.environ.get("OPENBLAS_NUM_THREADS"))
    sys.exit(3)
    """
    with running(tmp_path, code, arguments=["--port", "x y", "--help", "--"]) as script:
        script.process.stdin.write("typed\n")
        script.process.stdin.close()
        assert script.line() == "__main__ ['--port', 'x y', '--help', '--'] 7 typed False"
        assert script.line() == str(os.environ.get("OPENBLAS_NUM_THREADS"))
        assert script.process.wait(30) == 3


@pytest.mark.parametrize(
    "opening",
    [
        "import cv2 as cv; show, wait = cv.imshow, cv.waitKey",
        "from cv2 import imshow as show, waitKey as wait",
        "import importlib; cv = importlib.import_module('cv2'); show, wait = cv.imshow, cv.waitKey",
    ],
)
def test_one_picture_stays_up_until_ctrl_c(tmp_path, opening):
    code = f"""
    {opening}
    import numpy
    show("A picture", numpy.full((30, 40, 3), (255, 0, 0), "uint8"))
    try:
        wait(0)
    finally:
        print("interrupted")
    """
    with running(tmp_path, code) as script:
        pixels = next(watch(script.link() + "streams/A-picture", timeout=20)).to_rgb()
        assert pixels.shape == (30, 40, 3) and tuple(pixels[9, 9]) == pytest.approx(
            (0, 0, 255), abs=6
        )
        script.process.send_signal(signal.SIGINT)
        assert script.line() == "interrupted"
        assert script.process.wait(30) == -signal.SIGINT


def test_a_spawned_child_has_windows_too(tmp_path):
    code = """
    import multiprocessing, cv2, numpy
    def show():
        cv2.imshow("child", numpy.zeros((8, 8)))
        print(cv2.waitKey(1))
    if __name__ == "__main__":
        child = multiprocessing.get_context("spawn").Process(target=show)
        child.start()
        child.join()
    """
    with running(tmp_path, code) as script:
        assert script.link() and script.line() == "-1"
        assert script.process.wait(30) == 0


def test_a_missing_picture_raises_opencvs_own_error(tmp_path):
    code = """
    import cv2
    try:
        cv2.imshow("a", cv2.imread("missing.png"))
    except cv2.error as error:
        print(error)
    """
    with running(tmp_path, code) as script:
        assert "did reading the picture fail?" in script.line()


def test_serves_flags_reach_the_server(tmp_path):
    code = "import cv2, os; os.chdir('/'); cv2.namedWindow('demo'); cv2.waitKey()"
    with running(tmp_path, code, "--demo", "--record", "saved", "--host", "0.0.0.0") as script:
        base, token = script.link().split("#")
        url = f"http://127.0.0.1:{base.split(':')[2]}streams/"
        assert next(watch(f"{url}demo#{token}", timeout=20)).width > 320
        with watch(f"{url}demo-2#{token}", timeout=20) as window:
            assert next(window).width == 320 and (tmp_path / "saved" / "demo-2").is_dir()
            window.send({"close": True})
            assert script.process.wait(30) == 0


def test_a_wrong_flag_or_a_missing_script_is_one_line(tmp_path):
    (script := tmp_path / "script.py").write_text("print('ran')")
    assert "does not exist" in run("run", tmp_path / "other.py").stderr
    result = run("run", "--qp", "99", script)
    assert (result.returncode, result.stdout) == (1, "") and result.stderr.startswith("Error: qp")


def test_the_users_own_sitecustomize_still_runs(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text("import builtins; builtins.MARK = 5")
    (script := tmp_path / "script.py").write_text("print(MARK)")
    assert (
        run("run", script, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}).stdout == "5\n"
    )


def test_highgui_needs_no_opencv_and_replaces_only_what_it_has():
    code = """
import sys, runpy, sparsecast_tools.run as run
sys.modules["cv2"] = None
from sparsecast_server import highgui
names = runpy.run_path(str(run._STARTUP / "sitecustomize.py"))["_FUNCTIONS"].split()
assert set(names) == set(highgui.functions.__all__) - {"configure", "getMouseWheelDelta"}
highgui.configure(port=0)
highgui.imshow("a", [[0.5]])
assert highgui.waitKey(1) == -1
"""
    subprocess.run([sys.executable, "-c", code], check=True)
