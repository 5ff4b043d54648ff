"""The course of a run: its rounds so far, the one to come, and why it ends.

An ordinary run is a course of one round. Times are in seconds on the run's own clock.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from deepobstacle.analysis.assess import Report
from deepobstacle.analysis.measures import Measures
from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config
from deepobstacle.runs import growth
from deepobstacle.runs.kinds import kind_of

# Of the stated time, kept for starting Python, the figures and the last checkpoint.
_MARGIN_SHARE, _MOST_MARGIN = 0.2, 30.0
_FIRST_ASSESSMENT = 0.25  # of the time left, kept for an assessment that has never been timed
_MOST_ASSESSMENT_GROWTH = 4.0  # it grows with the round's points, up to the largest grid
_GRACE = 0.25  # of a round's time, before the clock counts: a slow start must not move the rate
_ROOM = 2.5  # a round that fits fewer times into the time left is the last, and takes all of it
_LEAST_STEPS = 0.25  # of the round before: a shorter one would not win back what its start undoes
_CLOSER = 0.9  # after an assessment in vain, the next waits until it should pass by this factor


@dataclass
class Round:
    """The ordinary schedule, under a config of its own."""

    number: int
    config: Config
    first_step: int = 0
    inherited: bool = False  # trained by the run that is being refined
    # Between these two times the clock's share of the schedule goes from 0 to 1.
    hurry: float = 0.0
    deadline: float | None = None
    started: float = 0.0

    def time_spent(self, now: float) -> float:
        if self.deadline is not None and now >= self.deadline:
            return 1.0
        if self.deadline is None or now <= self.hurry:
            return 0.0
        return (now - self.hurry) / (self.deadline - self.hurry)


@dataclass
class Result:
    """A round that has been trained and assessed."""

    number: int
    steps: int
    points: int
    width: int
    training_seconds: float
    assessment_seconds: float
    # The relative and the absolute figure of the kind's `Measures`, as checkpoints name them.
    relative_h1_error_bound: float | None
    h1_error_bound: float | None

    @property
    def bounds(self) -> tuple[float, ...]:
        """Less is better."""
        both = self.relative_h1_error_bound, self.h1_error_bound
        return tuple(math.inf if bound is None else bound for bound in both)


@dataclass
class Course:
    asked: Config  # by the user
    round: Round
    last_round: int
    until: float | None = None  # when the last of several rounds must have been assessed
    wishes: dict[str, Any] = field(default_factory=dict)  # keys that the user set for the next one
    results: list[Result] = field(default_factory=list)
    best: int | None = None  # the number of the round whose answer stands
    trigger: float = math.inf  # the quick estimate at which an early assessment is worth trying
    assessments: int = 0
    ending: str | None = None  # tolerance, time, rounds or divergence

    @staticmethod
    def begin(config: Config, now: float = 0.0) -> "Course":
        """`now` is what setting up has taken, which counts only in a run of several rounds."""
        train = config.train
        course = Course(config, Round(1, config, deadline=train.seconds), train.rounds)
        if course.in_rounds:
            course.until = time_limit(config, 0.0)
            kept = _FIRST_ASSESSMENT * max(0.0, (course.until or 0.0) - now)
            course.round = course._timed(Round(1, config, started=now), kept)
        return course

    @property
    def in_rounds(self) -> bool:
        return self.last_round > 1

    @property
    def measures(self) -> Measures:
        return kind_of(self.asked).measures

    def _bounds(self, report: Report) -> tuple[float | None, float | None]:
        """The relative and the absolute one. Those that may not hold do not count."""
        if report["bound_reason"] is not None:
            return None, None
        return report[self.measures.relative], report[self.measures.absolute]

    def meets(self, report: Report) -> bool:
        bound, tolerance = self._bounds(report)[0], self.asked.train.tolerance
        return bound is not None and tolerance is not None and bound <= tolerance

    def worth_assessing(self, estimate: float, now: float) -> bool:
        """In the middle of a round. There must be time to be wrong, and to assess again."""
        tolerance, deadline = self.asked.train.tolerance, self.round.deadline
        if tolerance is None or not estimate < min(tolerance, self.trigger):
            return False
        return self.until is None or deadline is None or deadline - now > self.until - deadline

    def assessed(self, report: Report, estimate: float) -> None:
        """Learns how far the quick estimate must fall before the bound can meet the tolerance."""
        self.assessments += 1
        bound, tolerance = report[self.measures.relative], self.asked.train.tolerance
        if report["bound_reason"] is not None:
            self.trigger = 0.0
        elif tolerance is not None and not self.meets(report):
            self.trigger = _CLOSER * estimate * tolerance / (bound or 1.0)

    def close_round(self, report: Report, step: int, trained: float, now: float) -> Result:
        """Records the present round, and then either ends the run or plans the next round."""
        present, config = self.round, self.round.config
        result = Result(
            present.number,
            step - present.first_step,
            config.train.points,
            config.architecture.width,
            trained - present.started,
            now - trained,
            *self._bounds(report),
        )
        if all(result.bounds <= other.bounds for other in self.results):
            self.best = result.number
        self.results.append(result)
        if self.meets(report):
            self.ending = "tolerance"
        elif not self.in_rounds:
            self.ending = "rounds"
        elif (following := self._plan(step, now)) is None:
            self.ending = "time"
        elif present.number >= self.last_round:
            self.ending = "rounds"
        else:
            self.round, self.wishes = following, {}
        return result

    def _plan(self, step: int, now: float) -> Round | None:
        """None if the time left is too short for a round."""
        number = self.round.number + 1
        longer = kind_of(self.asked).finer(growth.longer(self.round.config))
        config = growth.with_keys(growth.larger(longer, number), self.wishes)
        if self.until is not None:
            left, done = self.until - now, self.results[-1].steps
            room = 1.0 if number == self.last_round or "train.steps" in self.wishes else _ROOM
            if room * self._seconds(config) > left:
                config = self._filling(config, left)
                if config.train.steps < done:  # no time to train more weights on more points
                    config = self._filling(growth.with_keys(longer, self.wishes), left)
                if config.train.steps < _LEAST_STEPS * done and not self.round.inherited:
                    return None
            if left <= self._assessment_seconds(config):
                return None
        planned = Round(number, config, step, started=now)
        return self._timed(planned, self._assessment_seconds(config))

    def _timed(self, planned: Round, kept: float) -> Round:
        """Should the round turn out too slow, the clock brings its rate to zero in time."""
        if self.until is not None:
            planned.deadline = self.until - kept
            planned.hurry = planned.started + _GRACE * (planned.deadline - planned.started)
        return planned

    def _seconds(self, config: Config) -> float:
        """What a round would take, judging by the latest."""
        latest = self.results[-1]
        pace = latest.training_seconds / max(latest.steps, 1)
        training = config.train.steps * pace * growth.step_cost(config, self.round.config)
        return training + self._assessment_seconds(config)

    def _assessment_seconds(self, config: Config) -> float:
        now, before = config.train, self.round.config.train
        factor = now.steps * now.points / (before.steps * before.points)
        if config.architecture.grid_nodes and self.round.config.architecture.grid_nodes:
            factor = config.architecture.grid_nodes / self.round.config.architecture.grid_nodes
        factor = max(factor, config.evaluation.points / self.round.config.evaluation.points)
        wider = config.architecture.width / self.round.config.architecture.width
        factor = min(max(factor, 1.0) * wider, _MOST_ASSESSMENT_GROWTH)
        return factor * self.results[-1].assessment_seconds

    def _filling(self, config: Config, seconds: float) -> Config:
        """With the most steps that fit, and at least one."""
        counts = range(1, math.ceil(_ROOM**2 * config.train.steps))
        steps = bisect_right(
            counts, seconds, key=lambda count: self._seconds(growth.with_steps(config, count))
        )
        return growth.with_steps(config, max(steps, 1))

    def summary(self) -> Report:
        """What the final report says about the course."""
        if not self.in_rounds:
            return {"assessments": self.assessments}
        return {
            "assessments": self.assessments,
            "rounds": self.round.number,
            "best_round": self.best,
            "ending": self.ending,
        }

    def state(self) -> dict[str, Any]:
        state = asdict(self)
        state["round"]["config"] = json.dumps(state["round"]["config"])
        return state | {name: json.dumps(state[name]) for name in ("asked", "wishes")}

    @staticmethod
    def restore(tree: Mapping[str, Any]) -> "Course":
        """From a whole checkpoint. Those of the first release have no course."""
        if "course" not in tree:
            return Course.begin(to_config(json.loads(tree["config"])))
        state = dict(tree["course"])
        config = to_config(json.loads(state["round"]["config"]))
        state["round"] = Round(**state["round"] | {"config": config})
        state["asked"] = to_config(json.loads(state["asked"]))
        state["wishes"] = json.loads(state["wishes"])
        state["results"] = [Result(**result) for result in state["results"]]
        return Course(**state)


def time_limit(config: Config, start: float) -> float | None:
    """When the rounds of a command that began at `start` must be over."""
    seconds = config.train.seconds
    return seconds and start + seconds - min(_MARGIN_SHARE * seconds, _MOST_MARGIN)
