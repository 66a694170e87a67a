"""Progress in a pipe, by a clock that the tests set."""

from concurrent.futures import ThreadPoolExecutor

from compartmentc.inference import progress


def _work(monkeypatch, seconds, detail=""):
    monkeypatch.setattr(progress, "monotonic", iter(range(seconds + 1)).__next__)
    with progress.FitProgress("searching") as shown:
        for k in range(1, seconds + 1):
            shown.update(k / seconds, detail)


def test_a_quick_stage_writes_nothing(monkeypatch, capsys):
    _work(monkeypatch, 4)
    assert capsys.readouterr() == ("", "")


def test_a_long_stage_writes_ever_fewer_plain_lines(monkeypatch, capsys):
    _work(monkeypatch, 50)
    assert capsys.readouterr() == ("", "searching: 10% (5 s)\nsearching: 30% (15 s)\nsearching: 70% (35 s)\n")


def test_a_detail_takes_the_place_of_the_share(monkeypatch, capsys):
    _work(monkeypatch, 5, "round 2")
    assert capsys.readouterr().err == "searching: round 2 (5 s)\n"


def test_other_threads_are_silent(monkeypatch, capsys):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(_work, monkeypatch, 50).result()
    assert capsys.readouterr() == ("", "")
