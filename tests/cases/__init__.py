"""Small inputs made for this project. Most hold ``ROWS``, whose chain-ladder reserve is 3,406."""

from pathlib import Path

import bayes_reserve as br

CASES = Path(__file__).parent
ROWS = [
    [1000, 1800, 2200, 2400, 2460, 2480],
    [1100, 1990, 2450, 2640, 2720],
    [1080, 2010, 2400, 2610],
    [1240, 2200, 2710],
    [1300, 2420],
    [1370],
]
YEARS, AGES = range(2019, 2025), range(12, 73, 12)


def case(name, cumulative=True, **options):
    return br.read_triangle(CASES / name, cumulative=cumulative, **options)


def reserve(triangle, digits=0):
    """Chain ladder's, for whole origin periods."""
    return round(br.ChainLadder(latest_origin="whole").fit(triangle).reserve, digits)


def noted(triangle, topic, severity="note"):
    return " ".join(n for n in triangle.notes if (n.topic, n.severity) == (topic, severity))


def wide(origins=YEARS, ages=AGES, rows=ROWS):
    return [["Origin", *ages], *([o, *row] for o, row in zip(origins, rows, strict=True))]


def long(origins=YEARS, valuations=None, ages=AGES):
    """By age, or by the valuation that each diagonal has."""
    return [["Origin", "Development", "Paid"]] + [
        [origin, valuations[i + j] if valuations else ages[j], amount]
        for i, origin in enumerate(origins)
        for j, amount in enumerate(ROWS[i])
    ]


def saved(folder, rows):
    path = folder / "paid.csv"
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def read(folder, rows, cumulative=True, **options):
    return br.read_triangle(saved(folder, rows), cumulative=cumulative, **options)
