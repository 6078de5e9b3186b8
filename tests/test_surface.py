"""What was released stays. Lines are added to fixtures/surface.txt, and never taken from it."""

from pathlib import Path

from tests.surface import surface


def test_the_public_surface_is_the_recorded_one():
    recorded = (Path(__file__).parent / "fixtures" / "surface.txt").read_text().splitlines()
    today = surface()
    assert sorted(set(recorded) - set(today)) == [], "users' programs rely on these"
    assert sorted(set(today) - set(recorded)) == [], "record these, or make them private"
