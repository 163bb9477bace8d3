"""Allocates in threads, in forked children and in a subprocess, and prints what each computed."""

import hashlib
import json
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor


def digest(seed: int) -> str:
    """Build, copy and hash a table of strings of many sizes."""
    table = {f"{seed}-{key}": ["x" * (key * seed % 700), key] for key in range(10_000)}
    return hashlib.sha256(json.dumps(json.loads(json.dumps(table))).encode()).hexdigest()


def main() -> None:
    """Forks while the threads are at work."""
    with ThreadPoolExecutor(4) as threads:
        in_threads = threads.map(digest, range(8))
        with multiprocessing.get_context("fork").Pool(2) as children:
            print(children.map(digest, range(8, 12)))
        print(list(in_threads))
    print(subprocess.check_output([sys.executable, "-c", "print(sum(map(len, map(str, range(10**5)))))"]))


if __name__ == "__main__":
    main()
