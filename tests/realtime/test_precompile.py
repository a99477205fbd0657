import os

from hccid.realtime import loop, precompile


def test_a_moved_or_reinstalled_loop_does_not_count_as_compiled(tmp_path, monkeypatch):
    stamps = {precompile._stamp()}
    for name, changed_s in (("a.py", 1), ("a.py", 2), ("b.py", 2), ("b.py", 2)):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (changed_s, changed_s))
        monkeypatch.setattr(loop, "__file__", str(tmp_path / name))
        stamps.add(precompile._stamp())
    assert len(stamps) == 4
