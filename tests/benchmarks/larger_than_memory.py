"""Time cob on 3 and 30 million rows from Parquet, on two workers of 2 GB each.

Usage: python -m tests.benchmarks.larger_than_memory. It writes 3 GB of temporary files.
"""

import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster

from tests.benchmarks.run import make_trial, ours, report

FILE_ROWS = 500_000


def seconds(files):
    start = time.perf_counter()
    ours(dd.read_parquet(files), "cob")
    return time.perf_counter() - start


if __name__ == "__main__":
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with tempfile.TemporaryDirectory() as folder:
        files = [
            str(Path(folder) / f"{i}.parquet") for i in range(30_000_000 // FILE_ROWS)
        ]
        for seed, file in enumerate(files):
            make_trial(FILE_ROWS, 10, seed).to_parquet(file)
        cluster = LocalCluster(host="127.0.0.1", dashboard_address=None, **workers)
        with cluster, Client(cluster):
            seconds(files[:2])  # the workers import
            small, large = seconds(files[: len(files) // 10]), seconds(files)
    report("30 million rows / 3 million, on Dask", large / small, "<= 13", large, small)
