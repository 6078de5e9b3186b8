import pytest

from bench.compare import confirmed, slowdowns


def case(ours, **peers):
    timed = {name: {"seconds": seconds} for name, seconds in peers.items()}
    return {"stats": {"median": ours}, "extra_info": {"peers": timed}}


def test_a_slower_machine_is_no_slowdown():
    saved = {"same": case(1, scipy=5), "worse": case(1, scipy=5), "alone": case(3), "old": case(1)}
    new = {"same": case(2, scipy=10), "worse": case(3, scipy=10), "alone": case(6), "new": case(1)}
    assert slowdowns(saved, new) == pytest.approx({"same": 1, "worse": 1.5, "alone": 1})


def test_a_short_case_goes_by_its_own_peers():
    """The machine may be slow for one case alone."""
    saved = {"short": case(0.07, louvain=0.004), "long": case(1, scipy=5)}
    new = saved | {"short": case(0.14, louvain=0.008)}
    assert slowdowns(saved, new) == pytest.approx({"short": 1, "long": 1})


def test_a_stall_passes_and_a_slowdown_does_not():
    def run(**seconds):
        return {name: case(own, scipy=5) | {"name": name} for name, own in seconds.items()}

    reruns = iter([run(stalled=1.1, worse=1.6), run(worse=1.5), run(worse=1.7)])
    found = confirmed(run(stalled=1, worse=1), run(stalled=2, worse=2), lambda _: next(reruns))
    assert found == pytest.approx({"stalled": 1.1, "worse": 1.5})
