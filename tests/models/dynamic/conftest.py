import pytest

import bayes_reserve as br
from benchmarks import schedule_p


@pytest.fixture(scope="session")
def squares():
    """Twelve commercial motor insurers, with all that they went on to pay."""
    rows = schedule_p.rows().query("LOB == 'comauto'")
    rows = schedule_p.cohort(schedule_p.complete(rows))
    return schedule_p.segments(rows[rows["GRCODE"].isin(sorted(set(rows["GRCODE"]))[:12])])


@pytest.fixture(scope="session")
def company(squares):
    return squares["comauto", 1538].as_of(2007)


@pytest.fixture(scope="session")
def market(squares):
    return br.Market.fit({key: square.as_of(2007) for key, square in squares.items()})
