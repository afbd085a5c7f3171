import io
import sys

import pytest

from afbf import cli

TEXT = "−0.010 ± 2 µm at θ in 骨.png"


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", "-0.010 ± 2 µm at theta in \\u9aa8.png"),
        ("ascii", "-0.010 +/- 2 um at theta in \\u9aa8.png"),
        ("utf-8", TEXT),
    ],
)
def test_a_pipe_gets_every_sign_in_some_form(monkeypatch, encoding, expected):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", pipe)
    monkeypatch.setattr("afbf.commands.simulate.run", lambda _: print(TEXT, end="") or 0)
    assert cli.main(["simulate", "-o", "unused.png"]) == 0
    pipe.flush()
    assert pipe.buffer.getvalue().decode(encoding) == expected
