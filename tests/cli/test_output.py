import os
import signal
import stat
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import pdcvec as pdc
from pdcvec.cli.csv_text import spell_rows
from pdcvec.runtime import batching

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and permissions")
ENDLESS = ["simplex", "50", "--size", "1e15", "--seed", "1"]


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(batching, "_FEWEST_BLOCKS", 1)
    monkeypatch.setattr(batching, "_MOST_BLOCKS", 1)


@contextmanager
def process(*arguments, **options):
    """The command in a process of its own, which takes Ctrl-C even if this one ignores it."""
    setup = options.pop("setup", "")
    script = (
        f"import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); {setup}\n"
        "from pdcvec.cli.main import main; sys.exit(main())"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([sys.executable, "-c", script, *arguments], **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("count", [0, 1, 1500])
def test_vectors_in_every_format(pdcvec, count):
    expected = pdc.simplex(400).sample(count, rng=1)
    for name in ("x.CSV", "x.npy", "x.npz"):
        assert pdcvec(f"simplex 400 --size {count} --seed 1 -o {name}") == (0, "", "")
    header, *lines = Path("x.CSV").read_text().splitlines()
    np.testing.assert_array_equal(
        np.array([x.split(",") for x in lines], float).ravel(), expected.ravel()
    )
    np.testing.assert_array_equal(np.load("x.npy", mmap_mode="r"), expected, strict=True)
    with np.load("x.npz") as stored:
        np.testing.assert_array_equal(stored["samples"], expected, strict=True)
        assert stored["columns"].tolist() == header.split(",")
    assert len(os.listdir()) == 3


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize(("n", "count"), [(5, 0), (0, 2), (10**4, 1500)])
def test_partitions_in_every_format(pdcvec, n, count):
    expected = pdc.integer_partitions(n).sample(count, rng=1).multiplicities
    command = f"partitions {n} --size {count} --seed 1"
    assert pdcvec(f"{command} -o x.npy") == pdcvec(f"{command} -o x.npz") == (0, "", "")
    table = np.load("x.npy")
    np.testing.assert_array_equal(pdcvec(command).numbers.reshape(-1, 3), table)
    from_table = sparse.csr_array((table[:, 2], (table[:, 0] - 1, table[:, 1])), (count, n + 1))
    for stored in sparse.load_npz("x.npz"), from_table:
        assert isinstance(stored, sparse.csr_array)
        assert (stored != expected).nnz == 0


def test_every_float_is_the_shortest_decimal_that_reads_back():
    bits = np.random.default_rng(0).integers(0, 2**64, 50_000, dtype=np.uint64).view(float)
    edges = np.concatenate([2.0 ** np.arange(-1074, 1024), 10.0 ** np.arange(-323, 309), [0.0]])
    near = [np.nextafter(edges, side) for side in (0, np.inf)]
    values = np.concatenate([bits[np.isfinite(bits)], edges, *near])
    rows = np.array([values, -values]).T
    cells = spell_rows([rows]).decode().replace(",", "\n").splitlines()
    assert np.array([float(cell) for cell in cells]).tobytes() == rows.tobytes()
    assert list(map(Decimal, cells)) == [Decimal(repr(x)) for x in rows.ravel().tolist()]


def test_whole_numbers_and_infinities_keep_their_spelling():
    blocks = [np.array([[-(2**63)], [2**53 + 1]]), np.array([[3.0], [-0.0]])]
    blocks.append(np.array([[np.inf, 0.5], [-np.inf, 1.0]]))
    lines = b"-9223372036854775808,3.0,inf,0.5\n9007199254740993,-0.0,-inf,1.0\n"
    assert spell_rows(blocks) == lines


def test_survey_arrays_hold_indices(pdcvec):
    Path("frame.csv").write_text("name,size\na,1\nb,1\nÇ,2\n", encoding="utf-8")
    pdcvec("survey frame.csv --measure size --units 1 --id name --size 9 --seed 1 -o x.npz")
    with np.load("x.npz") as stored:
        assert stored["id"].tolist() == ["a", "b", "Ç"]
        expected = pdc.conditional_poisson(stored["probability"]).sample(9, rng=1)
        np.testing.assert_array_equal(stored["samples"], expected)


@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_160_mb_stream_through_under_64(pdcvec, suffix):
    pdcvec("simplex 100")
    tracemalloc.start()
    try:
        assert pdcvec(f"simplex 100 --size 2e5 --workers 2 -o x.{suffix}").status == 0
        assert tracemalloc.get_traced_memory()[1] < 64e6
    finally:
        tracemalloc.stop()
    assert os.path.getsize(f"x.{suffix}") > 160e6
    os.remove(f"x.{suffix}")


def test_names_stay_text(pdcvec):
    names = ["=1+1", "+A1", "-B2", "@SUM(1)", "-5", 'a "b", c;d', "two\nlines"]
    shown = [*(f"'{name}" for name in names[:4]), *names[4:]]
    rows = ('"{}",0,1\n'.format(name.replace('"', '""')) for name in names)
    Path("t.csv").write_text("name,low,high\n" + "".join(rows))
    assert pdcvec("fixed-sum --bounds t.csv --total 1").table[0] == shown
    table = pdcvec("survey t.csv --measure high --units 7 --id name").table
    assert [row[2] for row in table[1:]] == shown


@posix
def test_replacing_keeps_the_link_and_the_permissions(pdcvec):
    Path("real.csv").write_text("old")
    Path("real.csv").chmod(0o600)
    Path("link.csv").symlink_to("real.csv")
    assert pdcvec("ewens 1 -o link.csv").status == 0
    assert Path("link.csv").is_symlink()
    assert Path("real.csv").read_text() == "sample,part,count\n1,1,1\n"
    assert stat.S_IMODE(Path("real.csv").stat().st_mode) == 0o600


def test_a_folder_is_not_replaced(pdcvec):
    Path("x.csv").mkdir()
    assert "x.csv: not a regular file" in pdcvec("ewens 1 -o x.csv").error


@posix
@pytest.mark.parametrize("name", ["x.csv", "x.npz"])
def test_running_out_of_room_leaves_the_old_file(tmp_path, name):
    (tmp_path / name).write_text("old")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3 * 10**6,) * 2)"
    with process(*ENDLESS, "-o", name, cwd=tmp_path, setup=limit) as child:
        assert (
            child.communicate(timeout=120)[1] == f"pdcvec: error: {name}: File too large\n".encode()
        )
        assert child.returncode == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}


@posix
@pytest.mark.parametrize(
    ("sent", "message"), [(signal.SIGINT, b"pdcvec: interrupted\n"), (signal.SIGTERM, b"")]
)
def test_a_signal_leaves_the_old_file(tmp_path, sent, message):
    (tmp_path / "x.csv").write_text("old")
    with process(*ENDLESS, "-o", "x.csv", cwd=tmp_path) as child:
        deadline = time.monotonic() + 120
        while not any(draft.stat().st_size for draft in tmp_path.glob(".*")):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        child.send_signal(sent)
        assert child.communicate(timeout=60)[1] == message
        assert child.returncode == 128 + sent
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"x.csv": "old"}


@posix
def test_a_closed_pipe_ends_quietly():
    with process(*ENDLESS) as child:
        assert child.stdout.readline().startswith(b"x1,x2,")
        child.stdout.close()
        assert child.wait(60) == 0
        assert child.stderr.read() == b""


def test_a_table_on_standard_input():
    arguments = ["survey", "-", "--measure", "size", "--units", "1"]
    with process(*arguments, stdin=subprocess.PIPE) as child:
        printed = child.communicate(b"size\n0\n5\n", timeout=120)[0]
    assert printed == b"sample,unit,probability,weight\n1,2,1.0,1.0\n"


def test_a_bar_shows_on_a_terminal_unless_the_samples_go_there(pdcvec, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "30/30" in pdcvec("ewens 5 --size 30").err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "30/30" not in pdcvec("ewens 5 --size 30").err
    assert "30/30" in pdcvec("ewens 5 --size 30 -o x.csv").err
