import subprocess
import sys

PROGRAM = """
import threading
from scipy import sparse
from mor_cli.linalg.factorization import LU

line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(10_000, 10_000), format="csc")
for _ in range(6):
    threads = [threading.Thread(target=LU, args=(line,)) for _ in range(2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
"""


def test_the_first_factorization_may_be_in_a_thread_that_ends():
    assert subprocess.run([sys.executable, "-c", PROGRAM]).returncode == 0
