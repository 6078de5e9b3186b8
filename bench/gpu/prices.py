"""A clock for the host and one for the device, moved on by assumed prices for an RTX 4090."""

from collections import Counter, defaultdict

MEMORY, PCIE, HOST_COPY, PINNING = 0.85e12, 24e9, 10e9, 4e9  # bytes a second
CALL, WAIT = 12e-6, 25e-6  # seconds
FULL_GRID = 100  # thread blocks that it takes to use all of the memory's speed


class Clocks:
    """Launches and uploads return at once, so the device works while the host goes on.

    `traffic` is "touched", as if the device's cache held all that a launch uses again, or
    "requested", as if it held nothing from one warp to the next.
    """

    def __init__(self, traffic):
        self.traffic = traffic
        self.host = self.device = 0.0
        self._events = {}

    def add(self, operation, amounts):
        self.host += (amounts["uploaded"] + amounts["host work"]) / HOST_COPY
        self.host += amounts["pinned"] / PINNING + CALL * amounts["calls"]
        moved = max(amounts["touched"], amounts[self.traffic])
        if amounts["narrow"]:
            moved *= FULL_GRID / amounts["blocks"]
        if seconds := moved / MEMORY + (amounts["uploaded"] + amounts["downloaded"]) / PCIE:
            self.device = max(self.device, self.host) + seconds
        if operation == "record":
            self._events[amounts["event"]] = self.device
        elif operation == "event":
            self.host = max(self.host, self._events.get(amounts["event"], 0))
        elif amounts["waits"]:
            self.host = max(self.host, self.device) + WAIT + amounts["downloaded"] / HOST_COPY

    @property
    def now(self):
        return max(self.host, self.device)


class Ledger:
    """Counts and estimated milliseconds by stage."""

    def __init__(self):
        self.stages = defaultdict(Counter)
        self.stage = "start"
        self._clocks = {"ms": Clocks("touched"), "ms, no cache": Clocks("requested")}

    def add(self, operation, amounts):
        amounts = Counter(amounts)
        own = self.stages[self.stage]
        own.update({name: n for name, n in amounts.items() if name not in ("event", "blocks")})
        for name, clocks in self._clocks.items():
            before = clocks.now
            clocks.add(operation, amounts)
            own[name] += 1e3 * (clocks.now - before)

    @property
    def total(self):
        return sum(self.stages.values(), Counter())
