from contextlib import closing

import pytest

from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE, EmulatedBoard
from support.single_board import SingleBoard


@pytest.fixture(scope="module", params=[pytest.param("micropython", marks=pytest.mark.firmware), "float32"])
def board(request):
    with closing(EmulatedBoard(CHECKOUT_FIRMWARE) if request.param == "micropython" else SingleBoard()) as board:
        yield board
