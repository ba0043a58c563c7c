"""Keep the workers busy on later time steps while the writer handles the present one."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from threading import Event

from trap_core.contracts import Plane
from trap_core.execution.tasks import Examined
from trap_core.execution.workers import Workers
from trap_core.ingest.scan import Arrival, Failure, Item, order_in_step, plane_of
from trap_core.ingest.selection import Copy, Selection

_TASKS_PER_WORKER = 3
_IDLE_SECONDS = 0.02


@dataclass
class ExaminedStep:
    """A time step whose planes have been examined."""

    examined: list[Examined]
    failures: list[Failure]
    #: Planes that the dataset already holds.
    skipped: list[Plane]
    copies: list[Copy] = field(default_factory=list)
    #: By-products that their pixels gave away, each with the reason.
    left_out: list[tuple[Plane, str]] = field(default_factory=list)


@dataclass
class _Started:
    results: list[Callable[[], Examined]]
    #: The step, but for its results.
    rest: ExaminedStep
    size: int


def look_ahead(
    arrivals: Iterable[Arrival | None],
    workers: Workers,
    select: Callable[[list[Item]], Selection],
    budget_bytes: float,
    stop: Event,
) -> Iterator[ExaminedStep]:
    """A live source yields ``None`` while it has nothing, so that no finished step waits for a later one."""
    queue: deque[_Started] = deque()
    source, exhausted = iter(arrivals), False
    while not stop.is_set() and (queue or not exhausted):
        while not exhausted and _has_room(queue, workers, budget_bytes):
            try:
                arrival = next(source)
            except StopIteration:
                exhausted = True
                break
            if arrival is None:
                break
            queue.append(_start(arrival, workers, select, budget_bytes))
        if queue:
            step = queue.popleft()
            yield replace(step.rest, examined=[result() for result in step.results])
            del step
        elif not exhausted:
            stop.wait(_IDLE_SECONDS)


def _has_room(queue: deque[_Started], workers: Workers, budget_bytes: float) -> bool:
    tasks = sum(max(len(step.results), 1) for step in queue)
    wants_more = len(queue) < 2 or tasks < _TASKS_PER_WORKER * workers.count
    return wants_more and sum(step.size for step in queue) < budget_bytes


def _start(
    arrival: Arrival, workers: Workers, select: Callable[[list[Item]], Selection], budget_bytes: float
) -> _Started:
    chosen = select(sorted(arrival.items, key=order_in_step))
    rest = ExaminedStep([], [*arrival.failures, *chosen.failures], chosen.held, chosen.copies, chosen.left_out)
    step = _Started([], rest, 0)
    for item in chosen.wanted:
        step.results.append(workers.examine(item, keep_pixels=step.size < budget_bytes))
        step.size += 4 * math.prod(plane_of(item).grid.shape)
    return step
