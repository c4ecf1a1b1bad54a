"""Run the benchmarks: python -m bench [--factor F] [--docs] [PART...]"""

import time

import click

from bench import features, growth, joins, merging, papers, parquet, shards, trimming, versus, words

PARTS = {
    "versus": versus.main,
    "joins": joins.main,
    "words": words.main,
    "table": features.tables,
    "parquet": parquet.main,
    "trimming": trimming.main,
    "edits": features.edits,
    "merge": merging.main,
    "shards": shards.many_files,
    "split": shards.giant_file,
    "growth": growth.main,
    "papers": papers.main,
    "in-memory": versus.in_memory,
}
_ON_REQUEST = ("papers", "in-memory")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--factor", default=1.0, help="The size of the data; at 1, the auction file has 128 MB.")
@click.option("--docs", is_flag=True, help="Write the results into docs/benchmarks.md and README.md.")
def main(parts: tuple[str, ...], factor: float, docs: bool) -> None:
    """With no PART, run all but papers and in-memory."""
    for part in parts or [part for part in PARTS if part not in _ON_REQUEST]:
        start = time.perf_counter()
        PARTS[part](factor, docs)
        print(f"Ran {part} in {time.perf_counter() - start:.0f} s.", flush=True)


if __name__ == "__main__":
    main()
