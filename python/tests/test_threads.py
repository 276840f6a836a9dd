"""The GIL, Ctrl-C and time limits."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

TRIPLES = " . ".join(f"?s{number} ?p{number} ?o{number}" for number in range(9))
SUM = " + ".join(f"STRLEN(STR(?o{number}))" for number in range(9))
NO_ROW_FOR_AGES = f"SELECT * {{ {TRIPLES} FILTER({SUM} < 0) }}"
ENDLESS_ROWS = f"SELECT ?s0 {{ {TRIPLES} }}"


@pytest.mark.parametrize(
    "work",
    [
        lambda graph: graph.query(NO_ROW_FOR_AGES),
        lambda graph: graph.explain(NO_ROW_FOR_AGES),
        lambda graph: len(graph.query(ENDLESS_ROWS)),
        lambda graph: graph.query(ENDLESS_ROWS).to_arrow(),
        lambda graph: graph.update(f"CLEAR NAMED ; INSERT {{ :a :b :c }} WHERE {{ {NO_ROW_FOR_AGES} }}"),
    ],
)
def test_ctrl_c_stops_the_work(people, work):
    """The signal comes from another thread of Python, which runs only if the GIL is free."""
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        work(people)
    for _ in range(100):
        used = time.process_time()
        time.sleep(0.2)
        if time.process_time() - used < 0.02:
            break
    else:
        pytest.fail("the work goes on")
    assert people.query("ASK { :ann :knows :bob FILTER NOT EXISTS { :a :b :c } }")


def test_a_time_limit(people):
    with pytest.raises(TimeoutError, match="0.2 s"):
        people.query(NO_ROW_FOR_AGES, timeout=0.2)


def test_threads_share_a_snapshot(people):
    def add(number):
        people.update(f"INSERT DATA {{ :all :has {number} }}")
        return people.query(f"ASK {{ :all :has {number} }}")

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(add, range(40)))
    assert len(people.query("SELECT * { :all :has ?n }")) == 40


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_child_of_a_fork_reads_rows_of_its_parent(people):
    rows = people.query(f"{ENDLESS_ROWS} LIMIT 200000")
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(int(len(rows) != 200_000))
    assert os.waitpid(child, 0)[1] == 0 and len(rows) == 200_000
