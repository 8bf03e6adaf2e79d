"""A pair of bones by `shape_match` and Laplace, as they come and with 500,000 vertices."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import QUIET, ROOT, duration, in_new_process, peak_megabytes, row, seconds

DATA = ROOT.parent / "shared" / "data"


def subdivided(vertices, faces):
    """Each triangle as four."""
    edges = np.sort(np.stack([faces, np.roll(faces, -1, 1)], -1)).reshape(-1, 2)
    edges, places = np.unique(edges, axis=0, return_inverse=True)
    middles = len(vertices) + places.reshape(-1, 3)
    corners = np.stack([faces, middles, np.roll(middles, 1, 1)], -1).reshape(-1, 3)
    return np.vstack([vertices, vertices[edges].mean(1)]), np.vstack([corners, middles])


def write_finer(source, destination):
    from bayeswarp.io.surfaces import read_surface

    mesh = read_surface(source)
    vertices, faces = mesh.vertices, mesh.cells
    while len(vertices) < 500_000:
        vertices, faces = subdivided(vertices, faces)
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    header += [f"property float {axis}" for axis in "xyz"]
    header += [
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    records = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    records["count"], records["corners"] = 3, faces
    content = "\n".join(header).encode() + vertices.astype("<f4").tobytes() + records.tobytes()
    Path(destination).write_bytes(content)


def measure(files, reflect):
    import bayeswarp as bw

    bw.fit(bw.shape_match(*bw.shapes.leaves(2)[0]), draws=10, **QUIET)  # loads the kernels
    elapsed = seconds(lambda: bw.fit(bw.shape_match(*files, reflect=reflect), **QUIET))
    return elapsed, peak_megabytes()


def rows():
    if not DATA.is_dir():
        yield "| The bones are skipped: they need ../shared | | | | | |"
        return
    pairs = {kind: sorted((DATA / kind).glob("*.ply"))[:2] for kind in ("femurs", "pelves")}
    with TemporaryDirectory() as folder:
        pairs["femurs of 500,000 vertices"] = [Path(folder, own.name) for own in pairs["femurs"]]
        for files in zip(pairs["femurs"], pairs["femurs of 500,000 vertices"], strict=True):
            in_new_process(write_finer, *map(str, files))
        for name, files in pairs.items():
            elapsed, peak = in_new_process(measure, list(map(str, files)), name != "pelves")
            yield row(f"Two {name}: time", duration(elapsed), "30 s", 30 / elapsed, least=1)
            yield row(f"Two {name}: memory", f"{peak:.0f} MB", "2000 MB", 2000 / peak, least=1)
