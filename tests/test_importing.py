import gc
import sys

import pytest

from restore.support.importing import uncollected


@pytest.fixture(autouse=True)
def before_torch(monkeypatch):
    monkeypatch.delitem(sys.modules, "torch", raising=False)
    yield
    gc.unfreeze()
    gc.enable()


def test_the_collector_rests_and_comes_back_after_a_failed_import():
    with pytest.raises(ImportError), uncollected():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled() and gc.get_freeze_count() == 0


def test_a_collector_that_was_off_stays_off():
    gc.disable()
    with uncollected():
        pass
    assert not gc.isenabled()


def test_what_the_caller_froze_stays_frozen():
    gc.freeze()
    with uncollected():
        pass
    assert gc.get_freeze_count() > 1000
