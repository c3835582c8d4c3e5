"""Chen and Kelton (1999): zoom in on the quantile to find a run length, then replicate that run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from quantest.core import stopping
from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.levels import label
from quantest.core.targets import default_rank_error
from quantest.methods import steady
from quantest.methods.base import EstimatorConfig, Method
from quantest.methods.zoom import replications
from quantest.methods.zoom.replications import Replication
from quantest.methods.zoom.runs_up import RunsUp, runs_up
from quantest.methods.zoom.search import Search
from quantest.methods.zoom.settings import SETTINGS, tuning_from
from quantest.result import Notice
from quantest.stats.buffers import Buffer, Thinned
from quantest.stats.dependence import midranks
from quantest.stats.drift import has_trend, wanders
from quantest.stats.inverses import normal_quantile, t_quantile
from quantest.warning_codes import WarningCode
from quantest.window.window import Storage

# Values beyond the quantile in one replication. With fewer, its bias shows in the mean.
_PLANNED_TAIL, _FEWEST_EFFECTIVE_TAIL = 100, 20
# Independent values are planned with room to spare, so that stopping seldom hangs on luck.
_SPARE = 2
_DRIFTING_REPLICATIONS = 64  # A drift that lasts so long is no warm-up.
# Values kept for steady's interval where zoom has none, and those tested for drift
_THINNED, _DRIFT_SAMPLE = 1 << 17, 4096


class Zoom:
    """Runs a ``Search`` for each level, after one runs-up test of the first values."""

    def __init__(self, config: EstimatorConfig) -> None:
        self._config = config
        self._tuning = tuning = tuning_from(config.settings)
        self._planned_runs = tuning.replications + 1
        self._searches = [self._search(level) for level in config.levels]
        self._n = 0
        self._thinned = Thinned(_THINNED)
        self._pilot = Buffer()
        self._test: RunsUp | None = None

    def _search(self, level: Fraction) -> Search:
        """Set up the search for one level, with the run lengths that its target and -n allow."""
        config, p = self._config, float(level)
        error = config.target.rank_error_at(level) or default_rank_error(level)
        error = max(error, 1e-15)  # No run is long enough to tell the difference.
        shortest = math.ceil(_PLANNED_TAIL / min(level, 1 - level))
        total = (normal_quantile(config.alpha / 2) / error) ** 2 * p * (1 - p)  # The paper's (4).
        independent = max(self._tuning.buffer, shortest, int(_SPARE * total / self._planned_runs))
        longest = math.inf
        if config.samples is not None:
            longest = max(shortest, config.samples // self._planned_runs)
        return Search(level, error, self._tuning, longest, independent)

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        """Pass values to each level's search. The first also serve the test of independence."""
        self._n += values.size
        self._thinned.add(values)
        if self._test is None:
            head, values = np.split(values, [self._tuning.buffer - self._pilot.size])
            self._feed_pilot(head)
        for search in self._searches:
            search.feed(values)

    def _feed_pilot(self, values: Floats) -> None:
        """Gather the first values, and tell each search once they are tested for independence."""
        self._pilot.extend(values)
        if self._pilot.size == self._tuning.buffer:
            self._test = runs_up(self._pilot.values, np.random.default_rng(self._config.seed))
            self._pilot = Buffer()
        for search in self._searches:
            # The verdict bears on the pilot's last value and no earlier, however it was batched.
            search.feed(values[:-1])
            if self._test is not None:
                search.learn(self._test)
            search.feed(values[-1:])

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each level from its replications, or by ``steady`` if the run ends without them."""
        last = request.final or not request.can_wait
        runs = [self._runs(search, last=last) for search in self._searches]
        failed = any(search.failure for search in self._searches)
        drifts = (any(runs) or failed) and self._wanders()
        wants_bounds = (last or failed) and not all(runs) and not request.display_only
        fallbacks = self._steady(request) if wants_bounds else None
        intervals = []
        for i, (search, own) in enumerate(zip(self._searches, runs, strict=True)):
            if own:
                intervals.append(self._replicated(search, own, request, drifts=drifts))
            else:
                bare = self._unfinished(search)
                intervals.append(self._with_bounds(bare, fallbacks[i]) if fallbacks else bare)
        return intervals

    def _runs(self, search: Search, *, last: bool) -> list[Replication]:
        """Return the replications to judge by: none until all that were planned are done."""
        runs = search.replications + (search.unfinished_replication() if last else [])
        extra = len(runs) - self._planned_runs
        if extra < 0 or search.failure == "escaped":
            return []
        return runs if last else runs[: len(runs) - extra % self._tuning.more_replications]

    def _wanders(self) -> bool:
        values = self._thinned.values
        return wanders(midranks(values[:: (values.size // _DRIFT_SAMPLE) | 1]))

    def _replicated(
        self, search: Search, runs: Sequence[Replication], request: IntervalRequest, *, drifts: bool
    ) -> Interval:
        """Return the interval from finished replications, unless they drift."""
        p, n = float(search.level), sum(run.n for run in runs)
        effective_n = n / replications.variance_inflation(runs, p)
        t = -t_quantile(len(runs) - 1, stopping.ESTIMATED_SPREAD * request.overall_alpha / 2)
        trust_factor = _FEWEST_EFFECTIVE_TAIL * len(runs) / (effective_n * min(p, 1 - p))
        interval = Interval(
            replications.centre(runs),
            *replications.bounds(runs, request.tails),
            n=n,
            effective_n=effective_n,
            method="zoom",
            exact=False,
            rank_error=t * math.sqrt(p * (1 - p) / effective_n),
            trust_factor=trust_factor,
            cannot_converge=search.failure is not None,
            details={
                **self._details(search, runs),
                "conservative_estimate": replications.bounds(runs, (0, request.alpha / 2))[1],
            },
            notices=_wrong_bounds(search),
        )
        if drifts or has_trend(np.array([run.estimate for run in runs])):
            endless = len(runs) >= _DRIFTING_REPLICATIONS
            interval = replace(interval, details=self._details(search, runs))
            return interval.drifting(_DRIFT, cannot_converge=endless)
        notices = [*interval.notices, *([_short_runs(search.level)] if trust_factor > 1 else [])]
        # The span of the values is not known here, so --range-width is left to the loop.
        unmet = (
            self._config.target.sample_size_factor(interval, search.level, request.side, 1e300) > 1
        )
        if search.failure or (unmet and request.sequential):
            notices.append(self._why_unfinished(search))
        return replace(interval, notices=tuple(notices))

    def _unfinished(self, search: Search) -> Interval:
        """Give the estimate so far of a search that has no bounds yet, and say why."""
        buffer, runs = search.buffer, search.replications
        whole = not runs and buffer.n == self._n
        if runs:
            estimate, n = replications.centre(runs), sum(run.n for run in runs)
        else:
            estimate, n = (buffer.extrapolated(), buffer.n) if buffer.n else (math.nan, 0)
        exact, details = whole and not buffer.side, self._details(search, runs)
        interval = Interval(estimate, -math.inf, math.inf, n, 0, "zoom", exact, details=details)
        notices = (*_wrong_bounds(search), self._why_unfinished(search))
        return interval.unbounded(*notices, cannot_converge=search.failure is not None)

    def _steady(self, request: IntervalRequest) -> Sequence[Interval]:
        """Return the steady method's answer for the thinned values."""
        settings = steady.METHOD.resolve({})
        estimator = steady.METHOD.build(replace(self._config, settings=settings, storage=Storage()))
        estimator.feed(self._thinned.values, {})
        return estimator.intervals(replace(request, exhausted=True))

    def _with_bounds(self, own: Interval, fallback: Interval) -> Interval:
        """Give an unfinished search's estimate the bounds of the steady method."""
        if self._thinned.stride == 1 or math.isnan(own.estimate):
            exact = fallback.exact and self._thinned.stride == 1
            own = replace(own, estimate=fallback.estimate, n=fallback.n, exact=exact)
        # What it says of counts is true only if no value was thinned out.
        notices = [
            notice
            for notice in fallback.notices
            if self._thinned.stride == 1 or notice.code is WarningCode.NOT_STATIONARY
        ]
        return replace(
            own,
            lower=min(own.estimate, fallback.lower),
            upper=max(own.estimate, fallback.upper),
            effective_n=fallback.effective_n,
            details={**own.details, "interval": "steady"},
            notices=(*own.notices, *notices),
        )

    def _details(self, search: Search, runs: Sequence[Replication]) -> dict[str, Any]:
        """Gather what a row's ``details`` say about its search."""
        return {
            "stopped_by": search.stopped_by,
            "iterations": [{"n": each.n, "estimate": each.estimate} for each in search.iterations],
            "replications": len(runs),
            "outliers": sum(abs(run.side) for run in runs),
            "restarts": search.restarts,
            "buffer": search.capacity,
            "runs_up": None if self._test is None else self._test.statistic,
        }

    def _why_unfinished(self, search: Search) -> Notice:
        """Word why a search has not ended, with the bounds to restart from."""
        name, buffer = label(search.level), search.buffer
        lower, upper = buffer.lower, buffer.upper
        # A replication just begun may lie outside by chance, and says nothing against the bounds.
        if buffer.n and buffer.side and (search.failure or not search.stopped_by):
            lower, upper = (lower, math.inf) if buffer.side > 0 else (-math.inf, upper)
        if search.failure == "escaped":
            times = f" in each of {search.restarts + 1} starts" if search.restarts else ""
            code, why = WarningCode.UNFINISHED, f"{name} left zoom's buffer{times}"
            cure = "Check that the model is stable, then restart with a larger --set buffer"
        elif search.failure == "full":
            code = WarningCode.MEMORY_LIMIT
            why = f"{name} needs more than the {self._tuning.max_buffer:,} values zoom may keep"
            cure = "Restart with a larger --set max_buffer"
        else:
            done = len(search.replications)
            stage = f"iteration {len(search.iterations) + 1} of the first phase"
            if done:
                stage = f"replication {done + 1}"
            elif buffer.n and not search.iterations and not buffer.side:
                lower, upper = buffer.bounds_for(search.delta + 2 / math.sqrt(buffer.n))
            code = WarningCode.UNFINISHED
            why = f"zoom's values ended at {self._n:,}, with {name} in {stage}"
            cure = "Use --method auto, which needs fewer, or restart with more values"
        return Notice(
            code, f"{why}. {cure}, from --p {name} --set lower={lower!r} --set upper={upper!r}"
        )


_DRIFT = Notice(
    WarningCode.NOT_STATIONARY,
    "zoom's replications drift, so there is no steady quantile to bound. Check that the model is "
    "stable (a queue's load below 1), and that its warm-up is dropped.",
)


def _wrong_bounds(search: Search) -> tuple[Notice, ...]:
    message = (
        f"The sample {label(search.level)} fell outside the bounds given, so zoom started again "
        "without them. Drop or widen --set lower and --set upper."
    )
    return (Notice(WarningCode.WRONG_BOUNDS, message),) if search.bounds_were_wrong else ()


def _short_runs(level: Fraction) -> Notice:
    return Notice(
        WarningCode.LOW_EFFECTIVE_SAMPLE,
        f"The replications are too short beside the values' memory to be sure of {label(level)}'s "
        "interval. It takes more values.",
    )


METHOD = Method(
    name="zoom",
    summary="Finds a run length for correlated output, then replicates it (Chen and Kelton)",
    assumes="A stationary process whose dependence dies away. It tests for independence first.",
    guarantee="A rank error, checked on ten or more replications, and a t interval from them. "
    "It is approximate, and takes many times the values that steady does.",
    memory="One buffer a level: 10,000 values at first, and at most max_buffer.",
    choose_when="You want the published procedure, and values are cheap.",
    build=Zoom,
    settings=SETTINGS,
    assumes_independence=False,
    self_stopping=True,
)
