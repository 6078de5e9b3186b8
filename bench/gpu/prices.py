"""A clock for the host and one for the device, moved on by assumed prices for an RTX 4090."""

from collections import Counter, defaultdict

MEMORY, PCIE, HOST_COPY, PINNING = 0.85e12, 24e9, 10e9, 4e9  # bytes a second
DRIVER_CALL, WAIT = 4e-6, 25e-6  # seconds, beside the host's time that is measured
SORTED_KEY = 256  # bytes that a radix sort moves for a 64-bit key and its value
FULL_GRID = 100  # thread blocks that it takes to use all of the memory's speed


class Clocks:
    """Launches and uploads return at once, so the device works while the host goes on.

    `traffic` is "touched", as if the device's cache held all that a launch uses again, or
    "requested", as if it held nothing from one warp to the next.
    """

    def __init__(self, traffic):
        self.traffic = traffic
        self.host = self.device = 0.0
        self._emptied = [0.0, 0.0]  # when the pinned buffer in use will be, and the other

    def add(self, amounts):
        self.host += host_seconds(amounts)
        moved = max(amounts["touched"], amounts[self.traffic])
        if amounts["narrow"]:
            moved *= FULL_GRID / amounts["blocks"]
        moved += 2 * amounts["copied"] + SORTED_KEY * amounts["sorted"]
        if seconds := moved / MEMORY + (amounts["uploaded"] + amounts["downloaded"]) / PCIE:
            self.device = max(self.device, self.host) + seconds
        if amounts["records"]:
            self._emptied[0] = self.device
        elif amounts["event waits"]:
            self._emptied.reverse()
            self.host = max(self.host, self._emptied[0])
        elif amounts["waits"]:
            self.host = max(self.host, self.device) + WAIT

    @property
    def now(self):
        return max(self.host, self.device)


def host_seconds(amounts):
    copied = amounts["uploaded"] + amounts["downloaded"] + amounts["host work"]
    calls = amounts["measured seconds"] + DRIVER_CALL * amounts["calls"]
    return calls + copied / HOST_COPY + amounts["pinned"] / PINNING


class Ledger:
    """Counts and estimated milliseconds by stage."""

    def __init__(self):
        self.stages = defaultdict(Counter)
        self.stage = "start"
        self._clocks = {"ms": Clocks("touched"), "ms, no cache": Clocks("requested")}

    def add(self, amounts):
        amounts, own = Counter(amounts), self.stages[self.stage]
        own.update({name: n for name, n in amounts.items() if name != "blocks"})
        own["host ms"] += 1e3 * host_seconds(amounts)
        for name, clocks in self._clocks.items():
            before = clocks.now
            clocks.add(amounts)
            own[name] += 1e3 * (clocks.now - before)

    @property
    def total(self):
        return sum(self.stages.values(), Counter())
