import re
import shlex

from helpers import ROOT


def test_the_tutorial_runs_and_says_what_happens(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    text = (ROOT / "docs" / "tutorial.md").read_text()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
            continue
        for line in block.splitlines():
            code, printed, error = cli(*shlex.split(line)[1:])
            assert code == 0, error
    plain, gate = (names[name].estimates["process_fidelity"] for name in ("plain", "gate"))
    assert plain.low < 0.95 < plain.high < gate.low < 0.9925 < gate.high
    assert (tmp_path / "report" / "report.html").exists()
    assert "by neural" in printed
    assert f"{plain.value:.4f}" in printed
    assert "does not explain" not in printed + error
