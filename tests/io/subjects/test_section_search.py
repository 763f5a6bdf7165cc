"""Random unsymmetric sections with awkward laws, against planes of plain fibres."""

import pytest

from benchmarks.section_search import counts


@pytest.mark.parametrize(("sections", "axes"), [(60, 1), (20, 2)])
def test_no_row_is_wrong_and_no_carried_load_is_denied(sections, axes):
    for count in counts(sections, axes):
        assert count.loads > 30 * sections
        assert (count.analysis, count.wrong, count.denied) == (count.analysis, 0, 0)
        assert count.not_converged <= 0.001 * count.loads
