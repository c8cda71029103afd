"""Which of an agent's processes the receiver knows to be dead."""


class Liveness:
    """This follows one agent's processes, which are numbered by their `life`.

    A process is dead once its supervisor reports it down, or a later one has spoken. What it sent
    before that may still arrive, and must not put it back on the air.
    """

    def __init__(self) -> None:
        self._newest_life = -1
        self._is_newest_dead = False
        self._is_reported_down = False

    @property
    def next_life(self) -> int:
        return self._newest_life + 1

    def saw_report(self, *, is_down: bool) -> None:
        """Take a supervisor's word on the agent."""
        self._is_reported_down = is_down
        self._is_newest_dead |= is_down

    def saw_frame(self, life: int) -> None:
        """Take a frame as it arrives, before any fault delays it.

        A report names no life, and may be overtaken by the next process's frames. So a process
        that speaks while its supervisor says that it runs is alive, whatever was reported before.
        """
        if life > self._newest_life or (life == self._newest_life and not self._is_reported_down):
            self._newest_life, self._is_newest_dead = life, False

    def is_alive(self, life: int) -> bool:
        return life == self._newest_life and not self._is_newest_dead
