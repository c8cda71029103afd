"""The integral of the network's optimum less its value. Times are broadcast numbers."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Marks:
    """The broadcast at which a fault `began`, and the run's total then and at the fault's aim.

    `at_aim` moves on each time that the value reaches the aim anew, until it stays there.
    """

    began: int
    at_start: float = 0.0
    at_aim: float = 0.0


@dataclass(slots=True)
class Shortfall:
    """A run's shortfall so far, in units of the value times one broadcast period.

    Attributes:
        seen: The last broadcast that was measured, as a probe or as a row of the trace.
        deficit: The optimum less the value at that broadcast.
        total: The sum of the deficits of all broadcasts before it.
        widest: The longest time between two measured broadcasts, which is the resolution.
        marks: Where the total stood for each fault, by number.
    """

    seen: int = -1
    deficit: float = 0.0
    total: float = 0.0
    widest: int = 1
    marks: dict[int, Marks] = field(default_factory=dict)

    def add(self, seq: int, deficit: float, *, is_gradual: bool) -> None:
        """Take a later broadcast's deficit.

        A change since the last `is_gradual`, and counts as a straight line, or else it is a step.
        """
        if self.seen >= 0:
            gap = seq - self.seen
            self.total += gap * self.deficit
            if is_gradual:
                self.total += (deficit - self.deficit) * (gap - 1) / 2
        self.seen, self.deficit = seq, deficit

    @property
    def to_the_end(self) -> float:
        """The total with the last broadcast's period."""
        return self.total + self.deficit

    def of_fault(self, number: int, *, to_its_recovery: bool) -> float | None:
        """Return the part from that fault's start to its recovery, or else to the end."""
        if (marks := self.marks.get(number)) is None:
            return None
        return (marks.at_aim if to_its_recovery else self.to_the_end) - marks.at_start
