"""The mutations take too long to run here, but must keep up with the source."""

from mutations import MUTATIONS, outdated


def test_each_mutation_finds_its_place_in_the_source():
    assert outdated(MUTATIONS) == []
