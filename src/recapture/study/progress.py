"""The progress of a study, which ends on a line that stays in the log."""

from recapture import progress


class Progress(progress.Progress):
    """Counts replicates from `done` up to `total`. Silent unless `shown`."""

    total: int

    def __init__(self, total: int, done: int, shown: bool) -> None:
        super().__init__("", total, "replicates", done=done, shown=shown)

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        if self._first and self.done == self.total:
            self.say(str(self))
