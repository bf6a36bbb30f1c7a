"""`still` and `lab`, as a person runs them."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import sparsecast
from sparsecast.metrics import psnr
from tests.support import clip, picture, reported, run


@pytest.mark.parametrize(
    ("source", "output", "flags"),
    [
        ("L.tif", "b.pgm", ["--method", "mmp", "--no-join", "--no-side-match"]),
        ("RGB.png", "b.png", ["--method", "sparse"]),
        ("RGBA.png", "b.bmp", ["--method", "subband", "--bank", "MED4", "--extension", "cir"]),
        ("RGB.bmp", "b.tif", ["--method", "ica"]),
    ],
)
def test_a_picture_goes_there_and_back(tmp_path, source, output, flags):
    image = Image.fromarray(picture(61, 47, colour=True)).convert(source[:-4])
    image.save(tmp_path / source)
    coded = reported("still", "encode", source, "a.spi", "--bpp", 1.5, *flags, cwd=tmp_path)
    assert 0.98 * 1.5 <= 8 * (tmp_path / "a.spi").stat().st_size / (61 * 47) == coded["bpp"] <= 1.5
    assert reported("still", "decode", "a.spi", output, cwd=tmp_path) == reported(
        "info", tmp_path / "a.spi"
    )
    original = np.asarray(image.convert(source[:-4][:3]))
    assert psnr(original, np.asarray(Image.open(tmp_path / output))) == coded["psnr"] > 20


def test_mistakes_get_one_line_and_lose_nothing(tmp_path):
    Image.fromarray(picture(colour=True)).save(tmp_path / "a.png")
    run("still", "encode", "a.png", "a.spi", cwd=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for cause, words in [
        ("exists", "still encode a.png a.spi"),
        ("never overwritten", "still encode a.png a.png -f"),
        ("ask for", "still encode a.png a.spi -f --bpp 0.001"),
        ("bpp must be", "still encode a.png b.spi --bpp nan"),
        ("--bank is for --method subband", "still encode a.png b.spi --bank med2"),
        ("not a sparsecast still", "still decode a.png b.png"),
        ("cannot hold a colour", "still decode a.spi b.pgm"),
        ("No such file", "lab subband gone.png"),
        ("needs --train", "lab ica a.png --save-bases b.npy"),
    ]:
        result = run(*words.split(), cwd=tmp_path)
        assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
        assert cause in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "flags", "table", "count"),
    [
        ("mmp", "--bpp 0.8", "results", 6),
        ("subband", "--bpp 1", "coding", 5),
        ("ica", "", "results", 12),
        ("patch-omp", "--frames 2", "results", 10),
        ("mpgbp", "--frames 2 --every 1 --bitrate 24k --dictionary nz --alpha 0.8", "alphas", 2),
    ],
)
def test_an_experiment_reports_and_plots(tmp_path, name, flags, table, count):
    with sparsecast.open(source := tmp_path / "<b>&.y4m", "w") as writer:
        for frame in clip(2):
            writer.write(frame)
    found = reported("lab", name, source, *flags.split(), cwd=tmp_path)
    assert len(found[table]) == count and all(row["psnr"] > 20 for row in found[table])
    assert "published" in str(found)
    assert "<b>&.y4m" in "".join(ElementTree.parse(tmp_path / f"{name}.svg").getroot().itertext())


def test_the_live_path_imports_nothing_of_the_lab():
    script = "import sys, sparsecast_tools.commands.serve, sparsecast_tools.commands.live; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "sparsecast_server" in modules and "sparsecast_tools.lab" not in modules
