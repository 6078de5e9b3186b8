import pytest

from bench.compare import slowdowns


def case(ours, **peers):
    timed = {name: {"seconds": seconds} for name, seconds in peers.items()}
    return {"stats": {"median": ours}, "extra_info": {"peers": timed}}


def test_a_slower_machine_is_no_slowdown():
    saved = {"same": case(1, scipy=5), "worse": case(1, scipy=5), "alone": case(3), "old": case(1)}
    new = {"same": case(2, scipy=10), "worse": case(3, scipy=10), "alone": case(6), "new": case(1)}
    assert slowdowns(saved, new) == pytest.approx({"same": 1, "worse": 1.5, "alone": 1})
