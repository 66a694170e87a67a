import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers import ROOT, SCHOOL, model_of

RUN = f"import compartmentc, sys; model = compartmentc.loads({SCHOOL!r}); "


def python(code, **environment):
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=os.environ | environment, text=True)


def test_a_small_run_imports_nothing_heavy():
    code = RUN + "model.simulate(until=30).peaks('I'); print(*sys.modules)"
    assert not {"llvmlite", "scipy", "sympy", "matplotlib"} & set(python(code).split())


def test_large_work_goes_native_by_itself():
    assert model_of(SCHOOL).simulate(until=30, every=1, method="rk4", dt=1e-5).engine == "native"


def test_repeated_work_goes_native_by_itself():
    model = model_of(SCHOOL)
    assert any(model.simulate(until=30).engine == "native" for _ in range(2000))


def test_cached_code_serves_another_process_and_damage_costs_only_time(tmp_path):
    expected = model_of(SCHOOL).simulate(until=30, engine="native")["I"][-1]
    code = RUN + "print(model.simulate(until=30, engine='native')['I'][-1])"
    assert float(python(code, COMPARTMENTC_CACHE=str(tmp_path))) == expected
    [stored] = tmp_path.iterdir()
    contents = stored.read_bytes()
    stored.write_bytes(contents[:200] + bytes(50) + contents[250:])
    assert float(python(code, COMPARTMENTC_CACHE=str(tmp_path))) == expected
    assert stored.read_bytes() == contents


@pytest.mark.parametrize(
    "call",
    [
        "simulate(until=30, engine='native')",
        "simulate(until=30, method='stiff', engine='native')",
        "sweep({'gamma': [0.4, 0.5]}, until=30)",
        "simulate(until=30, method='gillespie', seed=1, engine='native')",
    ],
)
def test_every_kind_of_kernel_is_read_from_the_cache(call, tmp_path):
    code = RUN + f"print(model.{call}['R'].sum())"
    expected = python(code, COMPARTMENTC_CACHE=str(tmp_path), PYTHONHASHSEED="1")
    no_compiling = "import compartmentc.native.machine_code as machine_code; machine_code.optimised = None; "
    assert python(no_compiling + code, COMPARTMENTC_CACHE=str(tmp_path), PYTHONHASHSEED="2") == expected


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("COMPARTMENTC_CACHE", str(tmp_path / "file" / "cache"))
    result = model_of("compartment X = 1 | X -> : X").simulate(until=1, engine="native")
    assert result["X"] == pytest.approx(np.exp(-result.t))


@pytest.mark.parametrize("rate", ["{}*X", "[1, {}]*X", "linear(0: 1, 1e-12: {})*X"])
def test_models_that_differ_in_one_number_share_no_code(rate):
    texts = [f"group k = a, b | compartment X[k] = 1 | X -> : {rate.format(k)}" for k in (2, 3)]
    ends = [model_of(text).simulate(until=1, engine="native")["X[b]"][-1] for text in texts]
    assert ends == pytest.approx(np.exp([-2, -3]))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_native_run():
    model_of(SCHOOL).simulate(until=1, engine="native")
    code = RUN + (
        "import signal, threading, os; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "model.simulate(until=1, engine='native'); threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start();"
        "model.simulate(until=9, every=1, method='rk4', dt=1e-9, engine='native')"
    )
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert ended.returncode == -signal.SIGINT
    assert "driver.py" in ended.stderr
