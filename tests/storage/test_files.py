import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.storage import kinds
from tests.support import errors, unwarned
from tests.user_backends import Graph

RELEASED = Path(__file__).parent / "saved"


def build(kind):
    samples, options = kinds.arguments(kind)
    with unwarned():
        return ManifoldInterpolator(*samples, **options)


def load(path, kind):
    return ManifoldInterpolator.load(path, kinds.ALL_KINDS[kind][3].get("manifold"))


@pytest.mark.parametrize("kind", kinds.ALL_KINDS)
def test_a_loaded_curve_is_identical(kind, tmp_path):
    curve, queries = build(kind), kinds.queries(kind)
    curve.save(tmp_path / "curve")
    assert os.listdir(tmp_path) == ["curve"]
    loaded = load(tmp_path / "curve", kind)
    for s in queries, queries[0]:
        np.testing.assert_array_equal(loaded(s), curve(s))
        np.testing.assert_array_equal(loaded.velocity(s), curve.velocity(s))
    assert loaded.diagnostics == curve.diagnostics
    np.testing.assert_array_equal(loaded.error_estimate(queries), curve.error_estimate(queries))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(curve))(queries), curve(queries))
    assert b"grass_mv." not in pickle.dumps(curve)


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_version_1_files_open_in_every_release(kind):
    curve, queries = load(RELEASED / "v1" / f"{kind}.npz", kind), kinds.queries(kind)
    with np.load(RELEASED / "v1_results.npz") as promised:
        kinds.assert_same(kind, curve(queries), promised[kind], atol=1e-9)
        kinds.assert_same(kind, curve.velocity(queries), promised[f"{kind}_velocity"], atol=1e-6)
        assert curve.diagnostics.error_estimate == promised[f"{kind}_estimate"]
    truth = np.array([kinds.KINDS[kind][1](s) for s in queries])
    if kind in ("projectors", "manifold"):
        assert np.abs(curve(queries) - truth).max() < 10 * curve.diagnostics.error_estimate
    else:
        assert errors(curve(queries), truth).max() < 10 * curve.diagnostics.error_estimate


def rewritten(**changes):
    """Return the bytes of a good file with some members replaced by arrays or by raw bytes."""
    result = io.BytesIO()
    with (
        zipfile.ZipFile(RELEASED / "v1" / "pieces_normal.npz") as good,
        zipfile.ZipFile(result, "w") as bad,
    ):
        for name in good.namelist():
            content = changes.get(name[:-4], good.read(name))
            if isinstance(content, np.ndarray):
                np.save(member := io.BytesIO(), content)
                content = member.getvalue()
            if content is not None:
                bad.writestr(name, content)
    return result.getvalue()


def huge_header():
    header = {"descr": "<c16", "fortran_order": False, "shape": (1, 6, 1, 10**12, 2)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    return member.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "damaged"),
        (lambda: b"nodes,points\n", "no grass_mv file"),
        (lambda: rewritten()[:3000], "cut short"),
        (lambda: rewritten(header=None), "not a curve"),
        (lambda: rewritten(format_version=np.array(6)), "version 6.*upgrade"),
        (lambda: rewritten(data=huge_header()), "promises"),
        (lambda: rewritten(data=np.array([{}], object)), "pickled"),
        (lambda: rewritten(data=np.zeros((1, 6, 1, 23, 2), complex)), "data do not fit"),
        (lambda: rewritten(pieces=np.array([[0, 5, 0, 9, 0, 0, 0]])), "pieces do not fit"),
        (lambda: rewritten(gauges=None), "damaged"),
        (lambda: rewritten(header=np.array("[")), "damaged"),
    ],
)
def test_a_bad_file_is_named(content, message, tmp_path):
    (tmp_path / "bad.npz").write_bytes(content())
    with pytest.raises(ValueError, match=f"bad.npz.*{message}"):
        ManifoldInterpolator.load(tmp_path / "bad.npz")


def test_a_flipped_byte_is_never_loaded_as_another_curve(tmp_path):
    good = (RELEASED / "v1" / "lagrange.npz").read_bytes()
    expected, refused = load(RELEASED / "v1" / "lagrange.npz", "lagrange")(0.3), 0
    for place in range(0, len(good), 23):
        (tmp_path / "bad.npz").write_bytes(
            good[:place] + bytes([good[place] ^ 0x41]) + good[place + 1 :]
        )
        try:
            np.testing.assert_allclose(
                ManifoldInterpolator.load(tmp_path / "bad.npz")(0.3), expected, atol=1e-14
            )
        except ValueError as error:
            refused += "bad.npz" in str(error)
    assert refused > 0.8 * len(good) / 23


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    (tmp_path / "curve.npz").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        build("lagrange").save(tmp_path / "curve.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_what_a_file_cannot_hold(tmp_path):
    with pytest.raises(ValueError, match="own chart"):
        ManifoldInterpolator(*kinds.arguments("lagrange")[0], coordinates=Graph()).save(
            tmp_path / "x"
        )
    with pytest.raises(ValueError, match="manifold="):
        ManifoldInterpolator.load(RELEASED / "v1" / "manifold.npz")


def test_save_refuses_what_open_would(tmp_path):
    curve, locked, pipe = build("lagrange"), tmp_path / "locked", tmp_path / "pipe"
    locked.write_bytes(b"old")
    locked.chmod(0o444)
    os.mkfifo(pipe)
    for path, error in [
        (locked, PermissionError),
        (pipe, OSError),
        (tmp_path, IsADirectoryError),
        (f"{tmp_path}/results/", IsADirectoryError),
        (tmp_path / "a" / "b", FileNotFoundError),
        (tmp_path / ("x" * 300), OSError),
    ]:
        with pytest.raises(error) as caught:
            curve.save(path)
        assert caught.value.filename == str(path) and "partial" not in str(caught.value)
    assert sorted(os.listdir(tmp_path)) == ["locked", "pipe"] and locked.read_bytes() == b"old"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("lagrange", '"hermite": false', '"hermite": true'),
        ("lagrange", '"extrapolate": false', '"extrapolate": "no"'),
        ("lagrange", '"n": 24, "p": 2, "k": 1', '"n": 12, "p": 1, "k": 2'),
        ("lagrange", '"node_rounding": ', '"node_rounding": -'),
        ("lagrange", '"v+a"', '"cv+a"'),
        ("lagrange", '"degree": null', '"degree": 60'),
        ("pieces_normal", '"normal"', '"maxvol"'),
        ("least_squares", '"degree": 4', '"degree": 4.5'),
        ("grid", '"sizes": [', '"sizes": [3000'),
        ("least_norm", '"degree": ', '"degree": 1'),
    ],
)
def test_a_header_that_contradicts_the_arrays(kind, old, new, version, tmp_path):
    path = RELEASED / "v1" / f"{kind}.npz"
    if version == 2:
        load(path, kind).save(path := tmp_path / "good.npz")
    members = dict(np.load(path))
    header = members["header"].item()
    assert old in header and json.loads(header)
    np.savez(tmp_path / "bad.npz", **{**members, "header": np.array(header.replace(old, new))})
    with pytest.raises(ValueError, match=r"bad.npz.*damaged"):
        ManifoldInterpolator.load(tmp_path / "bad.npz")


@pytest.mark.parametrize("method", [zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED])
def test_damage_in_any_compression_is_named(method, tmp_path):
    path = tmp_path / "curve.npz"
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("header.npy", np.random.default_rng(0).bytes(400))
    data = bytearray(path.read_bytes())
    data[44:70] = b"\xff" * 26
    path.write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        ManifoldInterpolator.load(path)


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_name_that_an_old_version_never_wrote_is_damage(version, tmp_path):
    folder = Path(__file__).parent / "saved" / version
    data = next(x for x in map(Path.read_bytes, sorted(folder.glob("*.npz"))) if b"gauges.npy" in x)
    for damaged in b"gaugec.npy", b"gauges.npq":
        (tmp_path / "a").write_bytes(data.replace(b"gauges.npy", damaged))
        with pytest.raises(ValueError, match="damaged"):
            ManifoldInterpolator.load(tmp_path / "a")


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
def test_the_copy_of_a_private_file_is_private_while_it_is_written(tmp_path, monkeypatch):
    curve, modes, write = ManifoldInterpolator([0, 1], [[1, 0], [1, 0.1]]), [], np.savez
    curve.save(path := tmp_path / "a")
    path.chmod(0o640)

    def watched(file, **arrays):
        modes.append(os.fstat(file.fileno()).st_mode & 0o777)
        write(file, **arrays)

    monkeypatch.setattr(np, "savez", watched)
    curve.save(path)
    assert modes == [0o640] == [path.stat().st_mode & 0o777]
