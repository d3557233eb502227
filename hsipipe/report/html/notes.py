"""What a report has to leave out, and why."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Notes:
    lines: list[str] = field(default_factory=list)
    quiet: bool = False

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """Turn a failure into a note, so that one lost file or odd array does not cost the whole report."""
        try:
            yield
        except Exception as error:
            self.lines.append(f"{part} is not shown: {error}")
            log.log(logging.DEBUG if self.quiet else logging.WARNING, "report: %s", self.lines[-1])
