"""When a progress bar appears, tested on a clock that is set by hand."""

import itertools
import sys
from types import SimpleNamespace

from nsfd._base import progress as _progress


def assert_bar_only_when_wanted(run, monkeypatch, capsys):
    def output(seconds, terminal=False, notebook=False, **options):
        readings = itertools.chain([0], itertools.repeat(seconds))
        with monkeypatch.context() as patch:
            patch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: next(readings)))
            patch.setattr(sys.stderr, "isatty", lambda: terminal)
            patch.delitem(sys.modules, "ipykernel", raising=False)
            if notebook:
                patch.setitem(sys.modules, "ipykernel", SimpleNamespace())
            run(**options)
        return "".join(capsys.readouterr())

    assert output(60) == ""
    assert output(60, terminal=True, progress=False) == ""
    assert output(1.9, terminal=True) == ""
    assert "100%" in output(2.1, terminal=True)
    assert "100%" in output(2.1, notebook=True)
    assert "100%" in output(0, progress=True)
