"""Demands with day profiles, as a series of plain matrices."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from topologies.series import Matrix


def day_parts(series: Iterable[Matrix]) -> Iterator[Matrix]:
    """A matrix with profiles gives one for each part of the day. Any other stays as it is."""
    for matrix in series:
        starts = {start for each in matrix.demands if each.profile for start in each.profile.starts}
        if not starts:
            yield matrix
        for start in sorted(starts):
            demands = [
                replace(x, bandwidth_bps=x.profile.at(start), profile=None) if x.profile else x
                for x in matrix.demands
            ]
            hour, minute = divmod(start, 60)
            time = matrix.time and matrix.time.replace(hour=hour, minute=minute)
            yield Matrix(f"{matrix.label}, {hour:02}:{minute:02}", demands, start, time)
