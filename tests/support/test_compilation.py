"""What a compilation does, besides compiling."""

import gc

import pytest

from fastsim.kernels._jit import kernel


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_a_compilation_leaves_the_collector_as_it_was(switch):
    switch()
    try:
        assert kernel()(eval("lambda x: 2 * x"))(1) == 2  # It has no file, and so is never cached.
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
