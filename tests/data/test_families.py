"""What a contributor's family must satisfy."""

import pytest
from helpers import assay, plate

from isoinverse._data import options
from isoinverse._numerics.family import Poisson


class NegativeBinomial(Poisson):
    name = "negative binomial"

    def variance(self, mean):
        return self.sign * mean + mean**2 / 5


def test_a_family_without_its_canonical_link_is_refused(monkeypatch):
    monkeypatch.setitem(options.FAMILIES, NegativeBinomial.name, NegativeBinomial)
    with pytest.raises(ValueError, match="canonical link"):
        assay(plate().round(), family=NegativeBinomial.name)
