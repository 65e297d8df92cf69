"""What is done every few milliseconds while a run works, in each of its threads."""

from collections.abc import Callable
from typing import NamedTuple

from nsfd._base.native import core
from nsfd._compile.layouts import Crawl, CrawlFields
from nsfd._compile.machine.policy import consider_compiling


class Watch(NamedTuple):
    """`show` is told what share of the run is done, in the caller's thread alone. It and `on_crawl`
    may raise to stop the work."""

    show: Callable[[float], None] | None = None
    on_crawl: Callable[[Crawl], None] | None = None

    def look(self, run: core.Run, crawl: CrawlFields | None) -> None:
        if crawl and self.on_crawl:
            self.on_crawl(Crawl.of(*crawl))
        if self.show:
            self.show(run.progress)
        consider_compiling(run)


UNWATCHED = Watch()
