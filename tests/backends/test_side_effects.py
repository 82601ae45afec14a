"""The library leaves the process as it found it, and works within the user's settings."""

import io
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import pytest
from core_helpers import assert_close, blas_threads, egg, run_python
from threadpoolctl import threadpool_limits

import steklov_jax as sx
from steklov_jax import curves, progress
from steklov_jax.backends import machine
from steklov_jax.backends.threads import one_blas_thread


def test_no_code_but_the_command_touches_the_warning_filters():
    package = Path(sx.__file__).parent
    pattern = re.compile("catch_warnings|simplefilter|filterwarnings|resetwarnings")
    found = [path for path in package.rglob("*.py") if pattern.search(path.read_text("utf-8"))]
    assert {path.parent.name for path in found} == {"cli"}


@pytest.fixture
def two_threads():
    """As in a new process: there are several BLAS threads, and no thread holds their limit."""
    (before,) = blas_threads()

    def set_to(count):
        thread = threading.Thread(target=threadpool_limits, args=(count, "blas"))
        thread.start()
        thread.join()

    with threadpool_limits(None):
        pass
    set_to(2)
    yield
    set_to(before)


def test_the_limit_is_restored_by_whichever_thread_ends_last(two_threads):
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        a.submit(first.__enter__).result()
        b.submit(second.__enter__).result()
        a.submit(first.__exit__, None, None, None).result()
        assert blas_threads() == {1}
        b.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def test_after_a_solve_another_thread_can_set_a_limit(two_threads):
    def limited():
        with threadpool_limits(1, "blas"):
            return blas_threads()

    sx.solve(curves.kite())
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert blas_threads() == {2}


def test_plain_calls_with_jit_disabled():
    def lowest(r):
        return sx.solve(sx.Curve(lambda t, r: egg(t, r) + 0.125, r), 1, n=192).eigenvalues[0]

    with jax.disable_jit():
        found = jax.value_and_grad(lowest)(1.5)
    assert_close(found, jax.value_and_grad(lowest)(1.5), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["jax, steklov_jax as sx", "steklov_jax as sx, jax"])
def test_a_script_that_starts_with_a_jitted_solve_traces_it_once(imports):
    code = f"""
import {imports}
jax.config.update("jax_enable_x64", True)

@jax.jit
def lowest(r):
    print("traced")
    return sx.eigenvalues(sx.curves.ellipse(r), 1, n=16)

for r in (1.1, 1.2, 1.3):
    lowest(r)
"""
    assert run_python(code) == "traced\n"


def test_a_forked_process_is_told_to_spawn(monkeypatch):
    monkeypatch.setattr(machine, "_first_user", [os.getpid() + 1])
    with pytest.warns(RuntimeWarning, match='forked.*get_context\\("spawn"\\)') as caught:
        sx.solve(curves.circle())
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 5000}),
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 5000, "slurm/memory.max": 9000}),
        (
            "0::/user.slice/run.scope",
            {"user.slice/run.scope/memory.max": 5000, "memory.max": "max"},
        ),
        ("4:memory:/slurm/job_7\n3:cpu:/x", {"memory/slurm/job_7/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/f00", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_the_memory_of_a_control_group(tmp_path, membership, files):
    assert 10**8 < machine.memory_bytes(tmp_path / "no groups") < 10**15
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine.memory_bytes(tmp_path) == 5000


def test_a_long_solve_leaves_a_few_lines_in_a_log(monkeypatch):
    monkeypatch.setattr("sys.stderr", log := io.StringIO())
    clock = iter(range(10**6))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    sx.eigenvalues(curves.rectangle(), n=1344)
    lines = log.getvalue().splitlines()
    assert 2 <= len(lines) <= 8
    assert all(re.fullmatch(r"Solving: still working after \d+ s \(\w+\)\.", s) for s in lines)
