import json
import socket
import sys

import numpy as np
import pytest
from pytest import approx

import compartmentc
from compartmentc.explorer import server
from compartmentc.explorer.watching import WatchedSpec
from tests.helpers import SPECS, command, lines

HOME = "http://127.0.0.1:8000"
DECAY = "parameter N = 100, k = 1 | compartment X = N - Y, Y = 10 | X -> Y : k*X"
QUESTION = {"moved": {}, "method": "auto", "until": "1", "dt": "0.1", "runs": "5", "axes": ["X", "Y"]}


def client_for(path, text=None, **given):
    if text:
        path.write_text(lines(text), encoding="utf-8")
    return server.application(WatchedSpec(path), given, 8000).test_client()


def ask(client, kind="run", **changes):
    return joined(client.post(f"{HOME}/api/{kind}", json=QUESTION | changes))


def joined(response):
    return {key: value for line in response.text.splitlines() for key, value in json.loads(line).items()}


def test_what_is_not_moved_follows_its_default(tmp_path):
    answer = ask(client_for(tmp_path / "m.epi", DECAY, k="2"), moved={"N": 50})
    assert answer["positions"] == {"N": 50, "k": 2, "X": 40, "Y": 10}
    assert answer["series"][0]["values"] == approx(40 * np.exp(-2 * np.array(answer["t"])))


def test_a_large_array_has_a_factor_and_a_parameter_may_lack_a_default(tmp_path):
    client = client_for(tmp_path / "m.epi", "group g = 1..20 | parameter k | compartment X[g] = g | X -> : k*X")
    assert {each["key"]: each["value"] for each in joined(client.get(f"{HOME}/api/model"))["controls"]} == {
        "k": None,
        "X ×": 1,
    }
    assert "`k` has no default" in ask(client)["error"]
    assert ask(client, moved={"k": 1, "X ×": 2})["series"][0]["final"] == approx(420 / np.e)


@pytest.mark.parametrize("name", ["endemic", "hethcote", "lockdown", "malthus", "metapopulation", "competition"])
def test_specs_open(name):
    client = client_for(SPECS / f"{name}.epi")
    model = joined(client.get(f"{HOME}/api/model"))
    answer = ask(client, **model["options"], axes=model["axes"])
    finals = json.loads(command(f"run {SPECS / name}.epi --json").out)["final"]
    assert {each["name"]: each["final"] for each in answer["series"]} == approx(finals, rel=1e-6)


def test_a_compartment_has_the_colour_that_plots_give_it(tmp_path):
    model = joined(client_for(SPECS / "seir.epi").get(f"{HOME}/api/model"))
    axes = compartmentc.load(SPECS / "seir.epi").simulate().plot(file=tmp_path / "a.svg")
    assert model["curveColours"] == [line.get_color() for line in axes.lines]


@pytest.mark.parametrize("window", [[[0, 1]], [[0, 1], [0, "x"]], [[0, 1], [-1e308, 1e308]], 5])
def test_a_pinned_window_must_be_two_finite_ranges(window, tmp_path):
    client = client_for(tmp_path / "m.epi", DECAY)
    assert client.post(f"{HOME}/api/run", json=QUESTION | {"window": window}).status_code == 400


def test_a_data_file_is_watched_too(tmp_path):
    client = client_for(tmp_path / "m.epi", "group g = a, b | compartment X[g] = table('x.csv') | X -> : X")
    assert "x.csv" in client.get(f"{HOME}/api/edition").json["error"]
    (tmp_path / "x.csv").write_text("1\n2\n")
    assert ask(client)["series"][0]["peak"] == 3


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {"Host": "localhost:8000"}, 200),
        ("/", {"Host": "elsewhere.example:8000"}, 403),
        ("/api/model", {"Origin": "http://elsewhere.example"}, 403),
        ("/api/model", {"Origin": "http://127.0.0.1:8001"}, 403),
        ("/api/model", {"Origin": "null"}, 403),
        *(
            (path, {}, 404)
            for path in ("/m.epi", "/server.py", "/../server.py", "/%2e%2e%2fserver.py", "/static/main.js")
        ),
    ],
)
def test_strangers_and_other_files(path, headers, status, tmp_path):
    assert client_for(tmp_path / "m.epi", DECAY).get(HOME + path, headers=headers).status_code == status


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ([], 400),
        ({}, 400),
        (QUESTION | {"moved": {"k": "nan"}}, 400),
        (QUESTION | {"until": 5}, 400),
        ("x" * 200_000, 413),
    ],
    ids=lambda each: str(each)[:20],
)
def test_odd_requests(body, status, tmp_path):
    assert client_for(tmp_path / "m.epi", DECAY).post(f"{HOME}/api/run", json=body).status_code == status


def test_work_is_bounded(tmp_path, monkeypatch):
    client = client_for(tmp_path / "m.epi", DECAY)
    assert "limit of 1,000 runs" in ask(client, method="gillespie", runs="1e9")["error"]
    assert len(ask(client, method="euler", dt="1e-5")["t"]) <= 402
    assert "limit" in ask(client, "csv", method="euler", dt="1e-7")["error"]
    monkeypatch.setattr(server, "MOST_SECONDS", 0.2)
    assert "was stopped" in ask(client, method="rk4", dt="2e-10")["error"]


def test_an_answer_that_is_dropped_half_way_frees_the_server(tmp_path):
    client = client_for(tmp_path / "m.epi", DECAY)
    with client.post(f"{HOME}/api/run", json=QUESTION) as response:
        assert "plane" not in json.loads(next(response.response))
    assert ask(client)["plane"]["names"] == ["X", "Y"]


def test_a_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, err = command(f"explore {SPECS / 'sir.epi'} --no-browser --port {port}")
    assert status == 1
    assert f"port {port} is in use" in err


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "flask", None)
    status, _, err = command(f"explore {SPECS / 'sir.epi'} --no-browser")
    assert status == 1
    assert "`explore` extra" in err


def test_a_short_peak_in_a_long_run_is_drawn(tmp_path):
    answer = ask(client_for(tmp_path / "m.epi", "compartment X = 1, Y | X -> Y : X | Y -> : Y"), until="3000")
    assert max(answer["series"][1]["values"]) == approx(1 / np.e, rel=0.01)


def test_factors_follow_each_other(tmp_path):
    client = client_for(tmp_path / "m.epi", "group g = 1..20 | compartment X[g] = 100 - Y, Y[g] = 1 | X -> Y : X")
    assert ask(client, moved={"X ×": 0.5, "Y ×": 50})["series"][0]["values"][0] == 20 * 25
