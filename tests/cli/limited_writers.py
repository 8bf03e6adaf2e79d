"""Run every writer under limits on a file's size, and print what each did, as JSON.

A limit holds for a whole process, so `test_failed_writes.py` runs this in one of its own.
"""

import io
import json
import os
import resource
import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import SimpleITK as sitk
import tifffile
from PIL import Image

import bayeswarp as bw
from bayeswarp.cli import batch, main, parser, saved_fit, validate
from bayeswarp.report import figures, results, validation

FIT = Path(__file__).parents[1] / "saved" / "format-1-first_splitting.nc"
OUT = Path("out")
QUICK = "--length-scale 1 --beta 10 --noise 0.03 --method map --seed 1 --no-progress"
IMAGES = {
    "in.png": ".png .jpg .webp .bmp .gif .pgm .tif",
    "deep.tif": ".tif .ome.tif .png .ppm",
    "in.nrrd": ".nii .nii.gz .nrrd .mha",
    "floats.nrrd": ".nrrd .mha",
}


def make_inputs():
    rng = np.random.default_rng(0)
    grey = rng.integers(0, 256, (72, 72), np.uint8)
    Image.fromarray(grey).save("in.png")
    tifffile.imwrite("deep.tif", rng.integers(0, 2**16, (48, 48, 3), np.uint16), photometric="rgb")
    for name, pixels in (("in.nrrd", grey), ("floats.nrrd", grey / 7)):
        image = sitk.GetImageFromArray(pixels)
        image.SetSpacing([0.05, 0.05])
        image.SetOrigin([-1.8, -1.8])
        sitk.WriteImage(image, name)
    points = rng.uniform(-1, 1, (60, 2))
    bw.write_landmarks(points, "in.csv")
    faces = (f"f {n} {n + 1} {n + 2}\n" for n in range(1, 58))
    Path("in.obj").write_text("".join([*(f"v {x} {y} 0\n" for x, y in points), *faces]))
    for name, marks in zip("ab", bw.shapes.squashed_ellipse(6), strict=True):
        bw.write_landmarks(marks, f"{name}.csv")
    Path("pairs.csv").write_text("name,reference,target\none,a.csv,b.csv\n")


def spare_the_work():
    """Fitting, drawing and starting processes take the time, and write nothing."""

    def once(function):
        made = []

        def again(*arguments, **keywords):
            made.extend([] if made else [function(*arguments, **keywords)])
            return made[0]

        return again

    Image.new("RGB", (2, 2)).save(blank := io.BytesIO(), "png")
    figures.png = results.png = validation.png = lambda *_: blank.getvalue()
    saved_fit.load, parser.build_parser = cache(saved_fit.load), cache(parser.build_parser)
    validate.cross_validate = once(validate.cross_validate)
    batch.open_executor = lambda *_: ThreadPoolExecutor(1)


def command(line):
    return lambda: main([*line.split(), "--overwrite"])


def call(function, content, name):
    """As a command would end."""

    def run():
        try:
            function(content, OUT / name, overwrite=True)
        except bw.InputError as error:
            print(f"bayeswarp: error: {error}", file=sys.stderr)
            return 1
        return 0

    return run


def cases():
    sets = bw.shapes.noisy_family(12)
    yield "save", call(bw.save, bw.load(FIT), "fit.nc")
    yield "table", call(bw.io.write_table, pd.DataFrame({"x": range(3000)}), "table.csv")
    for kind in (".csv", ".tps", ".mrk.json"):
        yield f"landmarks{kind}", call(bw.write_landmarks, sets, f"sets{kind}")
    meshes = {"in.obj": ".obj .off .ply .stl .vtk .vtp .vtu", "in.csv": ".csv .tps .mrk.json"}
    for source, kinds in (IMAGES | meshes).items():
        for kind in kinds.split():
            system = "--coordinate-system LPS" * source.endswith("nrrd")
            yield f"{source} to {kind}", command(f"warp {FIT} {source} --out out/a{kind} {system}")
    for source, sd in (("in.png", "sd.npy"), ("in.png", "sd.tif"), ("in.obj", "sd.ply")):
        line = f"warp {FIT} {source} --out out/{source} --sd out/{sd}"
        yield f"{source} with {sd}", command(line)
    for kind in IMAGES["in.nrrd"].split():
        line = f"export {FIT} --like in.nrrd --out out/w{kind} --coordinate-system LPS"
        yield f"export{kind}", command(line)
    yield "register", command(f"register a.csv b.csv --out out/new/folder {QUICK}")
    yield "validate", command(f"validate a.csv b.csv --folds 2 --out out/checks {QUICK}")
    yield "batch", command(f"batch pairs.csv --out out/batch {QUICK}")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def attempt(run, limit):
    before, usual = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    # C libraries print to the descriptor, and a pipe has no size to limit.
    heard, spoken = os.pipe()
    stderr = os.dup(2)
    os.dup2(spoken, 2)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit or usual[0], usual[1]))
    try:
        status = run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        os.dup2(stderr, 2)
        os.close(stderr)
        os.close(spoken)
    with open(heard) as pipe:
        changed = sorted({str(path) for path, _ in before.items() ^ contents().items()})
        return {"limit": limit, "status": status, "stderr": pipe.read(), "changed": changed}


def trials(run):
    """With no limit; failing late and midway over that result; and failing early with none."""
    OUT.mkdir()
    whole = attempt(run, None)
    files = [path for path in OUT.rglob("*") if path.is_file()]
    size = max((path.stat().st_size for path in files), default=2)
    for path in files:
        path.write_text("earlier")
    failed = [attempt(run, size - 1), attempt(run, size // 2)]
    shutil.rmtree(OUT)
    OUT.mkdir()
    failed.append(attempt(run, 10))
    shutil.rmtree(OUT)
    return {"whole": whole, "failed": failed}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    make_inputs()
    spare_the_work()
    with redirect_stdout(io.StringIO()):
        outcomes = {name: trials(run) for name, run in cases()}
    print(json.dumps(outcomes))
