import json

from sagin.cli import main
from sagin.commands import doctor


def test_missing_programs_are_named_with_their_fixes(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(doctor, "PATH", str(tmp_path))
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    assert main(["doctor", "--json"]) == 1
    checks = {each["name"]: each for each in json.loads(capsys.readouterr().out)["checks"]}
    assert checks["Mininet"]["problem"] == "mnexec not found"
    assert checks["Mininet"]["fix"] == "sudo apt-get install mininet"
    assert checks["root"]["problem"]
    assert checks["Docker engine"]["problem"] == "docker not found"
    assert not checks["Docker engine"]["required"]
    assert checks["Ryu or os-ken"]["problem"] is None
