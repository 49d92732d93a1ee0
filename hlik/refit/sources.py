"""A digest of source code, for stored work that must not outlive the code that made it."""

import hashlib
from pathlib import Path

HLIK = Path(__file__).parents[1]


def source_digest(package: Path) -> str:
    """Of every module in the folder ``package``; neither its place nor any file's date counts."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.is_file():
            digest.update(path.relative_to(package).as_posix().encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


HLIK_AT_IMPORT = source_digest(HLIK)
