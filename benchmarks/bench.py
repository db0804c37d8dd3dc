"""Run the benchmarks, and write their tables and figures into docs/performance.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import accuracy
import coupling
import fssa
import headline
import ismip_hom
import peers
import scaling
import sea_ice
from report import publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the blocks to measure; by default all")
    parser.add_argument("--peers", type=Path, help="a TOML file of their timings or commands")
    parser.add_argument("--greenland", type=Path, help="the folder with the GRL-16KM files")
    arguments = parser.parse_args()
    blocks = {
        "headline": headline.run,
        "reference": ismip_hom.against_reference,
        "iterations": ismip_hom.iterations,
        "accuracy": accuracy.run,
        "sea-ice": sea_ice.run,
        "coupling": coupling.run,
        "fssa": fssa.run,
        "scaling": scaling.run,
        "large": ismip_hom.large,
    }
    if arguments.peers:
        blocks["peers"] = partial(peers.run, peers.read(arguments.peers))
    if arguments.greenland:
        blocks["greenland"] = partial(headline.greenland, arguments.greenland.resolve())
    if unknown := set(arguments.names) - set(blocks):
        parser.error(f"with these options the blocks are {', '.join(blocks)}; not {unknown.pop()}")
    for name in arguments.names or blocks:
        print(f"{name} ...", flush=True)
        # A child inherits its parent's peak memory, so each block starts from a fresh process.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(text := pool.submit(blocks[name]).result(), flush=True)
        publish(name, text)
