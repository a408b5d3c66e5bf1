import re
from pathlib import Path

import photontrack as pt

MANUAL = Path(__file__).parents[1] / "docs/checks.md"


def test_the_manual_explains_every_code():
    source = "".join(file.read_text("utf-8") for file in Path(pt.__file__).parent.rglob("*.py"))
    listed = set(re.findall(r"^\| `([\w-]+)` \|", MANUAL.read_text("utf-8"), re.M))
    assert set(re.findall(r'Caution\(\s*"([\w-]+)"', source)) - listed == set()
    assert {code for code in listed if f'"{code}"' not in source} == set()
