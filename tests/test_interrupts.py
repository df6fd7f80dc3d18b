"""Ctrl-C ends a command or a job without a traceback."""

import signal
import subprocess
import sys
from pathlib import Path

import refinable
from refinable import cli
from refinable.bundled import ROOT


def test_the_command_before_it_has_read_its_arguments(monkeypatch, capsys):
    monkeypatch.setattr(cli, "_parser", lambda: signal.default_int_handler(signal.SIGINT, None))
    assert cli.main(["check"]) == 130
    assert capsys.readouterr().err == ""


def test_a_job(tmp_path):
    script, package = ROOT / "workflow/scripts/job.py", Path(refinable.__file__).parent
    with subprocess.Popen(
        [sys.executable, script, package, "--threads", "1", "--log", "log", "output"],
        cwd=tmp_path,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        job.stdin.write(" " * 2**20)  # more than a pipe holds, so it ends once the job reads
        job.send_signal(signal.SIGINT)
        assert job.communicate()[1] == ""
    assert job.returncode == -signal.SIGINT
