"""The error that a user can mend."""


class InputError(Exception):
    """Bad input or a refusal, raised before anything moves. Commands exit 2 with its text.

    Each problem names the file, key or device, and the mend.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems
