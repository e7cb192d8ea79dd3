"""Regenerate the library's stored bounds: all plants', or those of the plants named."""

import argparse

from scfo_gym import plants

definitions = {plant.name: plant for plant in plants.definitions()}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"among {', '.join(definitions)}")
names = parser.parse_args().names or list(definitions)
for name in names:
    if name not in definitions:
        parser.error(f"{name!r} has no stored bounds; name some of {', '.join(definitions)}")

for name in names:
    for family in (False, True):
        definitions[name].store(family)
    print(f"{name}: {definitions[name].stored(family=False).origin}", flush=True)
