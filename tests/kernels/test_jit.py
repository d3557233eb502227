import os
import subprocess
import sys

PROGRAM = """
import logging
from hsipipe.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

logging.basicConfig(level=logging.INFO)
print(double(2), sum(double.stats.cache_misses.values()), double.stats.cache_path)
"""


def start(folder, **variables):
    environment = {key: each for key, each in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, folder / "program.py"], env=environment, **pipes)


def test_workers_of_a_read_only_install_compile_once_and_say_so(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # Files in place of the folders, since root may write to any folder.
    (tmp_path / "__pycache__").touch()
    variables = {"XDG_CACHE_HOME": str(tmp_path / "__pycache__"), "TMPDIR": str(tmp_path)}
    workers = [start(tmp_path, **variables) for _ in range(2)]
    printed, said = zip(*(each.communicate() for each in workers), strict=True)
    assert sorted(each.split()[:2] for each in printed) == [["4", "0"], ["4", "1"]]
    assert "hsipipe-kernels" in printed[0]
    assert any("Compiling" in each for each in said)


UNMIXING = """
import hashlib
import numpy as np
from hsipipe.kernels.fcls import solve_pixels

rng = np.random.default_rng(0)
for count in (8, 30, 70):  # by the table, by pivoting, and by the active set method
    spectra = rng.random((count, 80))
    pixels = spectra.T @ rng.dirichlet(np.full(count, 0.3), 200).T + rng.normal(0, 0.01, (80, 200))
    misfit = solve_pixels(spectra @ spectra.T, spectra @ pixels, (pixels**2).sum(axis=0), True)[1]
    print(hashlib.sha256(misfit).hexdigest())
"""


def test_kernels_that_call_each_other_round_alike_when_compiled_and_when_loaded(tmp_path):
    (tmp_path / "program.py").write_text(UNMIXING)
    compiled, loaded = (start(tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).communicate()[0] for _ in range(2))
    assert len(compiled.split()) == 3
    assert list(tmp_path.rglob("*.nbc"))
    assert loaded == compiled
