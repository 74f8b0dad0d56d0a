"""What an operator and the network do to the server, in rounds of about half a minute."""

import itertools
import math
import os
from dataclasses import dataclass
from pathlib import Path

from harness.shardns import ControlError

from . import world as truth

PAUSE = 2.5
OUTAGE = 6
LIST_ENTRIES = 5000


@dataclass
class Sample:
    """Taken at the same point of each round, when the cache has just been flushed."""

    allocated: int
    resident: int
    descriptors: int


class Upkeep:
    def __init__(self, lab, world, sabotage):
        self.lab, self.world, self.sabotage = lab, world, sabotage
        self.upstreams = [truth.Upstream(world, group, lab.mock(), sabotage == "answers")
                          for group in ("near", "far")]
        self.server = lab.start(self.config(0))
        self.samples = []

    def config(self, number):
        """Each differs from the last in a rule and in its list, which must be compiled again."""
        entries = [f"host{number:06}-{index}.example" for index in range(LIST_ENTRIES)]
        ads = self.lab.write("ads.txt", "\n".join(["ads.test", f"regexp:^x{number:06}", *entries]))
        near, far = (upstream.mock.endpoint for upstream in self.upstreams)
        switch = truth.SWITCH_TARGETS[number % len(truth.SWITCH_TARGETS)]
        return truth.CONFIG.format(near=near, far=far, ads=ads, switch=switch)

    def run(self, ending):
        outages = itertools.cycle(itertools.product(truth.Upstream.TROUBLES, self.upstreams))
        for step in itertools.cycle((self.reload, self.checkpoint, self.look_inside, self.reload,
                                     lambda: self.outage(*next(outages), ending),
                                     self.reload_broken, self.checkpoint, self.flush)):
            if ending.wait(PAUSE):
                return
            try:
                step()
            except ControlError as error:
                self.world.fault("command failed", error)

    def reload(self):
        self.world.reloads_begun += 1
        self.server.configure(self.config(self.world.reloads_begun))
        if self.sabotage != "reloads":
            self.server.ctl("reload")
        self.world.reloads_done += 1
        self.world.count("reloads")

    def reload_broken(self):
        self.server.configure(self.config(self.world.reloads_begun + 1) + "rule -to nowhere\n")
        try:
            self.server.ctl("reload")
        except ControlError:
            self.world.count("reloads refused")
        else:
            self.world.fault("bad configuration accepted", "rule -to nowhere")

    def checkpoint(self):
        self.server.ctl("cache checkpoint")
        self.server.ctl("store sync")
        self.world.count("checkpoints")

    def look_inside(self):
        for command in ("cache top 100", "cache show *.test", "upstreams", "workers", "lists",
                        "explain n0.switch.test"):
            self.server.ctl(command)

    def outage(self, trouble, upstream, ending):
        """With a reload in the middle, which meets fetches that are under way."""
        self.world.outage_until[upstream.group], upstream.trouble = math.inf, trouble
        try:
            ending.wait(OUTAGE / 2)
            self.reload()
            ending.wait(OUTAGE / 2)
        finally:
            upstream.trouble, self.world.outage_until[upstream.group] = None, self.world.now()
        self.world.count("outages")

    def flush(self):
        second = int(self.world.now())
        if self.sabotage != "flushes":
            self.server.ctl("cache flush", "*.test" if len(self.samples) % 2 else "")
        self.world.flushed_before = second
        self.world.count("flushes")
        self.sample()

    def sample(self):
        process = Path("/proc", str(self.server.process.pid))
        pages = int((process / "statm").read_text().split()[1])
        sample = Sample(self.server.stats()["memory_allocated"], pages * os.sysconf("SC_PAGESIZE"),
                        len(os.listdir(process / "fd")))
        self.samples.append(sample)
        print(f"{self.world.now():7.1f} s  allocated {sample.allocated >> 10} KiB, resident "
              f"{sample.resident >> 10} KiB, {sample.descriptors} descriptors", flush=True)
