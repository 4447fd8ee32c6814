"""A file's train and test splits, as one pair of fields that is then read like any other."""

from collections.abc import Callable
from dataclasses import replace

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import dimensions, stacking
from gmgn_problems.readers.fields import Fields
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables

Pair = tuple[Variable, Variable]


def in_one(
    splits: list[Pair], others: Variables, options: ReadOptions, read: Callable[[Pair], Fields]
) -> tuple[Pair, int, ReadOptions]:
    """With the number of training samples, and the options that say which axis those are on."""
    train, test = splits
    samples = [dimensions.sample_dimension(others, *pair) for pair in splits]
    if all(samples) and all(field.dims for field in train + test) and not options.sample_axis:
        f, u = (dimensions.in_order(field, samples[0], ()) for field in train)
        train = f, u
        test = tuple(map(dimensions.in_order, test, [samples[1]] * 2, (f.dims, u.dims)))  # type: ignore[assignment]
        axis = 0
    else:
        axis = _sample_axis(train, test, read)
        options = replace(options, sample_axis=options.sample_axis or ("last" if axis else "first"))
    f, u = (
        stacking.concatenated(own.name, [own, more], axis % len(own.shape))
        for own, more in zip(train, test, strict=True)
    )
    if train[0].shape[axis] != train[1].shape[axis % len(u.shape)]:
        raise InputError("The numbers of samples differ between the training f and u. Pair them.")
    return (f, u), train[0].shape[axis], options


def _sample_axis(train: Pair, test: Pair, read: Callable[[Pair], Fields]) -> int:
    """The one on which the splits differ; or else the one that the first alone would have."""
    ours, theirs = train[0].shape, test[0].shape
    if len(ours) != len(theirs) or len(ours) < 2:
        raise InputError("The train and test samples differ in shape. Give them the same points.")
    axes = [k for k in (0, -1, 1) if ours[k] != theirs[k]]
    if axes:
        return axes[0]

    def is_muted(record: object) -> bool:  # as all is said again, of both splits
        return False

    log.addFilter(is_muted)
    try:
        fields = read(train)
    finally:
        log.removeFilter(is_muted)
    return next(k for k in (0, -1, 1)[fields.samples_last :] if ours[k] == len(fields.f))
