import pytest

from bayeswarp.base.pytensor_settings import pytensor_setting


@pytest.mark.parametrize(
    ("flags", "line", "expected"),
    [
        ("", "", None),
        ("cxx=", "compiledir = /scratch/%(USER)s", "/scratch/ada"),
        ("", "compiledir = /100%/full", "/100%/full"),
        ("compiledir=/first, compiledir='/a, b',", "compiledir = /file", "/a, b"),
    ],
)
def test_flags_override_files(monkeypatch, tmp_path, flags, line, expected):
    (path := tmp_path / "rc").write_text(f"[global]\n{line}\n")
    for name, value in {"PYTENSOR_FLAGS": flags, "PYTENSORRC": str(path), "USER": "ada"}.items():
        monkeypatch.setenv(name, value)
    assert pytensor_setting("compiledir") == expected
