"""Run the benchmarks: python -m bench [--factor F] [--docs] [PART...]"""

import click

from bench import features, growth, joins, papers, parquet, versus

PARTS = {
    "versus": versus.main,
    "joins": joins.main,
    "table": features.tables,
    "parquet": parquet.main,
    "edits": features.edits,
    "shards": features.shards,
    "growth": growth.main,
    "papers": papers.main,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--factor", default=1.0, help="The size of the data; at 1, the auction file has 128 MB.")
@click.option("--docs", is_flag=True, help="Write the results into docs/benchmarks.md.")
def main(parts: tuple[str, ...], factor: float, docs: bool) -> None:
    """With no PART, run all but the papers."""
    for part in parts or [part for part in PARTS if part != "papers"]:
        PARTS[part](factor, docs)


if __name__ == "__main__":
    main()
