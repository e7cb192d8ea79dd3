"""Regenerate the library's stored bounds: all plants', or those of the plants named."""

import sys

from scfo_gym import plants

for plant in plants.definitions():
    if plant.name in sys.argv[1:] or not sys.argv[1:]:
        plant.store(family=False)
        plant.store(family=True)
        print(f"{plant.name}: {plant.stored(family=False).origin}")
