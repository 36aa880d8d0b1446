"""Ways to damage a file, the same on every run."""

import random
import zipfile

WRONG_VALUES = (None, True, -1, 1e308, "x", [], [[1]], {}, {"x": None})


def damaged_copies(data, count, seed=0):
    """Copies that are cut off, or have a flipped bit, another byte, or a run of zeros."""
    draw = random.Random(seed)
    for k in range(count):
        at = draw.randrange(len(data))
        if k % 5 == 0:
            yield data[:at]
            continue
        flipped = bytes([data[at] ^ 1 << draw.randrange(8)])
        new = draw.choice([flipped, flipped, draw.randbytes(1), bytes(8)])
        yield data[:at] + new + data[at + len(new) :]


def wrong_types(document, container=None):
    """Yields the document with each entry in turn replaced or gone. Of a list, only the ends."""
    container = document if container is None else container
    is_list = isinstance(container, list)
    for key in sorted({0, len(container) - 1}) if is_list else list(container):
        sound = container[key]
        if isinstance(sound, dict | list) and sound:
            yield from wrong_types(document, sound)
        for container[key] in WRONG_VALUES:
            yield document
        if not is_list:
            del container[key]
            yield document
        container[key] = sound


def repacked(path, member, old, new):
    """Replace some bytes in one member of a zip archive, and keep the checksums right."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    members[member] = members[member].replace(old, new, 1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
