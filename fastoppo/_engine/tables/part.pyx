"""What every part of a learner shares: it declares its stored fields, and this code saves, checks
and restores them."""
from operator import attrgetter

from fastoppo._support import checks, stored


cdef class Part:
    """`stored_fields` maps each key of the checkpoint to a `Field`. A class lists only its own, and
    inherits the rest. One whose data have no fixed shape extends `state` and `restore` instead."""

    stored_fields = {}

    def state(self):
        """What has been learned, for a checkpoint."""
        return {key: field.save(self, key) for key, field in _fields(self)}

    def restore(self, state):
        """The inverse of `state`, with checks, once the table is restored."""
        for key, field in _fields(self):
            field.load(self, key, state)


def _fields(part):
    return [
        x for cls in type(part).__mro__[::-1] for x in vars(cls).get("stored_fields", {}).items()
    ]


class Field:
    """An attribute of a part, by default the one that has the key's name. No number in it may lie
    below `low`. Without one, all must be finite."""

    def __init__(self, attribute=None, low=None):
        self.attribute, self.low = attribute, low

    def get(self, part, key):
        return attrgetter(self.attribute or key)(part)

    def save(self, part, key):
        return self.get(part, key)


class Number(Field):
    """A public attribute from `low` to `high`."""

    def __init__(self, low=0, high=float("inf")):
        super().__init__(low=low)
        self.high = high

    def load(self, part, key, state):
        setattr(part, key, checks.real(key, state[key], self.low, self.high))


class Flag(Field):
    """A public boolean."""

    def load(self, part, key, state):
        setattr(part, key, checks.flag(key, state[key]))


class Array(Field):
    """Floats of a fixed shape. They are restored in place, so pointers to them stay valid."""

    def load(self, part, key, state):
        array = self.get(part, key)
        array[...] = stored.floats(state, key, *array.shape, low=self.low)


class TableColumn(Field):
    """A column of the part's `table`."""

    def save(self, part, key):
        return part.table.dump(self.get(part, key))

    def load(self, part, key, state):
        part.table.fill(self.get(part, key), state, key, self.low)


class Nested(Field):
    """Another part."""

    def save(self, part, key):
        return self.get(part, key).state()

    def load(self, part, key, state):
        self.get(part, key).restore(state[key])
