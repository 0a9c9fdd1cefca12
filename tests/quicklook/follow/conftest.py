import threading
from contextlib import contextmanager

import pytest

from quicklook.follow.follower import Rules
from quicklook.follow.following import follow
from streamer import Archive, running_hub
from tests.builders import wait_until
from tofcore.formats import ReadOptions


class Lab:
    """A hub, and a folder that an instrument writes to."""

    def __init__(self, hub, archive, folder):
        self.hub, self.archive, self.folder = hub, archive, folder

    def exposures(self):
        with Archive.open(self.archive) as archive:
            return [archive.load(one.id) for one in archive.exposures()]

    def totals(self):
        with Archive.open(self.archive) as archive:
            return [(one.total_counts, one.status) for one in archive.exposures()]

    def wait_for(self, *totals):
        """Wait until the exposures have these counts."""
        wait_until(lambda: [counts for counts, _ in self.totals()] == list(totals))

    def once(self, path, **options):
        rules = Rules(0.1, ReadOptions(**options))
        follow(path, self.hub, None, rules, stop=threading.Event(), once=True)

    @contextmanager
    def following(self, path, idle_s=600, on_stop=None, **options):
        stop, errors = threading.Event(), []

        def run():
            try:
                follow(
                    path, self.hub, None, Rules(idle_s, ReadOptions(**options), on_stop), stop=stop
                )
            except BaseException as error:
                errors.append(error)
                raise

        (thread := threading.Thread(target=run, daemon=True)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
        assert not errors


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab").mkdir()
    with running_hub(tmp_path / "a.sqlite") as hub:
        yield Lab(hub, tmp_path / "a.sqlite", tmp_path / "lab")
