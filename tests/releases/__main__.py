"""Record the installed release: `python -m tests.releases COMMIT`.

Run it with the lowest allowed dependencies, since their pickles open under all later ones.
"""

import json
import pickle
import sys
from pathlib import Path

from tests.releases.specimens import observe, specimens
from tests.releases.surface import surface

folder = Path(__file__).parent / sys.argv[1]
folder.mkdir()
stored = {name: pickle.dumps(value) for name, value in specimens().items()}
(folder / "objects.pickle").write_bytes(pickle.dumps(stored))
observed = {
    name: observe(pickle.loads(data), name.startswith("online")) for name, data in stored.items()
}
for name, entries in {"surface": surface(), "observed": observed}.items():
    lines = (f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
    (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
