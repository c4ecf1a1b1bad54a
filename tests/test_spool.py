"""A spool gives its blocks back as they were added."""

import pytest

from xmlrel.spool import BlockSpool


@pytest.mark.parametrize("bytes_in_memory", [1, 10_000])
def test_blocks_come_back_in_order_and_by_index_between_additions(bytes_in_memory):
    blocks = [[("é\0", number, None, 0.5)] * number for number in range(5)]
    spool = BlockSpool(bytes_in_memory=bytes_in_memory)
    for index, block in enumerate(blocks):
        assert spool.append(block) == index
        assert spool.read(index // 2) == blocks[index // 2]
    assert list(spool) == list(spool) == blocks


def test_an_iterator_keeps_its_spool_open():
    spool = BlockSpool()
    spool.append(["a"])
    blocks = iter(spool)
    del spool
    assert list(blocks) == [["a"]]
