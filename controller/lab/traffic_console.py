"""The lab's traffic as a person drives it: `--traffic`, and `traffic` at the prompt."""

import argparse
import json
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from controller.lab import traffic_report
from controller.lab.playback import INTERVAL_S, Interval, Playback, check_interval, sending_hosts
from topologies.day_parts import day_parts
from topologies.emulation.closing import Closing
from topologies.emulation.control import Request
from topologies.errors import InputError, MplsteError
from topologies.load import load_series
from topologies.model import Network
from topologies.series import Matrix

_USAGE = (
    "write: traffic SERIES [--interval SECONDS] [--scale F] [--repeat] [--log FILE], "
    "or traffic [wait [N] | show [N] | stop]"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; {_USAGE}")


class TrafficConsole(Closing):
    """One series at a time. Each method returns the lines to show."""

    def __init__(self, network: Network, play: Callable[..., Playback]) -> None:
        self._network, self._play = network, play
        self._playback: Playback | None = None
        self._endless = False
        self._shown = 0
        self._warned: set[str] = set()

    def close(self) -> None:
        if self._playback:
            self._playback.close()

    def start(
        self, series: Sequence[Matrix], interval_s: float, repeat: bool, log: Path | None
    ) -> list[str]:
        """Takes the place of what is playing. A single matrix plays until it is stopped."""
        series = list(day_parts(series))
        check_traffic(self._network, series, interval_s, log)

        def record(interval: Interval) -> None:
            if log:
                with log.open("a", encoding="utf-8") as file:
                    print(json.dumps(traffic_report.document(self._network, interval)), file=file)

        lines = self.stop()
        self._endless = repeat or len(series) == 1
        self._playback = self._play(series, interval_s, repeat=self._endless, on_interval=record)
        self._shown, self._warned = 0, set()
        what = f"{len(series):,} matrices{', again and again' * repeat}"
        lines.append(
            f"playing {what if len(series) > 1 else 'one matrix until it is stopped'}, "
            f"in intervals of {interval_s:g} s"
        )
        return lines

    @property
    def playing(self) -> bool:
        return self._playback is not None and self._playback.playing

    def stop(self) -> list[str]:
        self.close()
        return self.news()

    def news(self, heading: bool = False) -> list[str]:
        """The intervals that have not been shown yet."""
        lines = []
        intervals = self._playback.intervals if self._playback else []
        for interval in (each for each in intervals if each.number > self._shown):
            if heading or not self._shown:
                lines += traffic_report.heading(self._network)
            heading, self._shown = False, interval.number
            lines.append(traffic_report.row(self._network, interval))
            lines += (f"warning: {text}" for text in interval.warnings if text not in self._warned)
            self._warned.update(interval.warnings)
        if self._playback and (failure := self._playback.failure) and failure not in self._warned:
            self._warned.add(failure)
            lines.append(f"error: {failure}")
        return lines

    def obey(self, request: Request) -> Request:
        """A line from the prompt. While the reply has `again`, the prompt sends that back."""
        if "until" in request:
            return self._wait(request["until"], request["heading"])
        match shlex.split(request["line"]):
            case []:
                self._current()
                self._shown, self._warned = 0, set()
                lines = [*self.news(), "still playing" if self.playing else "the traffic has ended"]
            case ["stop"]:
                lines = self.stop()
            case ["wait", *count]:
                more = _number(count) or int(self._endless)
                until = self._current().current + more - 1
                return self._wait(until if more else None, heading=True)
            case ["show", *number]:
                lines = traffic_report.details(self._network, self._interval(_number(number)))
            case words:
                lines = self._start_as_typed(words)
        return {"lines": lines}

    def _start_as_typed(self, words: list[str]) -> list[str]:
        parser = _Parser(add_help=False, allow_abbrev=False)
        parser.add_argument("series", nargs="+", metavar="SERIES")
        parser.add_argument("--interval", "--traffic-interval", type=float, default=INTERVAL_S)
        parser.add_argument("--scale", "--demand-scale", type=float, default=1)
        parser.add_argument("--repeat", "--traffic-repeat", action="store_true")
        parser.add_argument("--log", "--traffic-log", type=Path)
        given, notes = parser.parse_intermixed_args(words), list[str]()
        series = load_series(given.series, self._network, scale=given.scale, notify=notes.append)
        return notes + self.start(series, given.interval, given.repeat, given.log)

    def _wait(self, until: int | None, heading: bool) -> Request:
        goes_on = self.playing and (until is None or self._current().ended < until)
        lines = self.news(heading)
        again = {"until": until, "heading": heading and not lines}
        return {"lines": lines, "again": again if goes_on else None}

    def _current(self) -> Playback:
        if self._playback is None:
            raise InputError(f"no traffic has been played; {_USAGE}")
        return self._playback

    def _interval(self, number: int | None) -> Interval:
        if not (known := {each.number: each for each in self._current().intervals}):
            raise MplsteError("no interval has ended yet; `traffic wait 1` waits for one")
        if number and number not in known:
            raise InputError(f"there is no interval {number}, only {min(known)} to {max(known)}")
        return known[number or max(known)]


def check_traffic(
    network: Network, series: Sequence[Matrix], interval_s: float, log: Path | None
) -> None:
    """Raise what would keep a series from being played. `network` has the lab's hosts."""
    check_interval(interval_s)
    sending_hosts(network, series)
    try:
        if log:
            log.open("a").close()
    except OSError as error:
        raise InputError(f"{log}: cannot write: {error.strerror}") from None


def _number(words: Sequence[str]) -> int | None:
    if words and not (len(words) == 1 and words[0].isdecimal() and int(words[0])):
        raise InputError(f"N is a whole number above zero; {_USAGE}")
    return int(words[0]) if words else None
