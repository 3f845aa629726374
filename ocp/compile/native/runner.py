"""The native loop over the members of a batch, their steps and the stages of a step. It is the same for all models.

A second thread may assist with the odd stages. The leading thread gives each such stage a new ticket. Both then claim
chunks, the leader from the first and the assistant from the last, until they meet. So each keeps to its own regions,
and the leader never waits for an assistant that has not started. It waits only for a chunk that is under way. A thread
that has spun for too long sleeps. If that happens to either a few times, the cores are busy, and the leader goes on
alone.
"""

from __future__ import annotations

import os
from collections.abc import Callable

from ocp.compile.native.geometry import LINE, MOST_CHUNKS
from ocp.compile.native.ir import Writer

# The integers that the threads share. Those that different threads write are on different cache lines.
TICKET, STAGE, SPINS, FINISHED, CLAIMS = 0, 1, 2, LINE, 2 * LINE
SHARED_SIZE = CLAIMS + MOST_CHUNKS * LINE
DISMISSED = -1  # as the ticket
MOST_DELAYS = 4  # waits that end in sleep, in one call. Each may lose a time slice, some 3 ms of the call's 100.
_SLEEP = "@Sleep" if os.name == "nt" else "@usleep"


def runner_code() -> str:
    return f"declare void {_SLEEP}(i32)\n{_run()}{_assist()}"


def _run() -> str:
    """`table` has a row for each entry of the frame.

    Its columns are an address, and what is added to it for each member, for each step, and on odd steps.
    """
    out = Writer(
        "void @run(ptr %stage, ptr %frame, i64 %chunks, ptr %shared, i64 %stages, ptr %table, i64 %entries, "
        "i64 %first_member, i64 %last_member, i64 %first_step, i64 %last_step)"
    )
    assisted = out.variable("i1", out.let("icmp ne ptr %shared, null"))
    tickets, delays = out.variable("i64", 0), out.variable("i64", 0)
    with out.loop("%first_member", "%last_member") as member, out.loop("%first_step", "%last_step") as step:
        with out.loop(0, "%entries") as entry:
            row = out.at("%table", out.integer("mul", entry, 4), "i64")
            address = out.entry("i64", row, 0)
            for column, count in enumerate([member, step, out.integer("and", step, 1)], 1):
                address = out.integer("add", address, out.integer("mul", count, out.entry("i64", row, column)))
            out.store("i64", address, out.at("%frame", entry, "i64"))
        with out.loop(0, "%stages") as number:
            odd = out.let(f"trunc i64 {number} to i1")
            share = out.let(f"and i1 {odd}, {out.load('i1', assisted)}")
            chunks = out.let(f"select i1 {odd}, i64 %chunks, i64 1")
            with out.when(out.let(f"xor i1 {share}, true")), out.loop(0, chunks) as chunk:
                out.do(f"call void %stage(i64 {number}, ptr %frame, i64 {chunk})")
            with out.when(share):
                ticket = out.add_to(tickets, 1)
                _write(out, FINISHED, "0")
                _write(out, STAGE, number)
                _write(out, TICKET, ticket)
                left = out.integer("sub", "%chunks", _work(out, ticket, backward=False))
                _wait(out, FINISHED, lambda finished: out.integer("icmp eq", finished, left), delays)
                with out.when(out.integer("icmp sge", out.load("i64", delays), MOST_DELAYS)):
                    _write(out, TICKET, str(DISMISSED))
                    out.store("i1", "false", assisted)
    return out.text()


def _assist() -> str:
    out = Writer("void @assist(ptr %stage, ptr %frame, i64 %chunks, ptr %shared)")
    seen, delays = out.variable("i64", 0), out.variable("i64", 0)
    with out.repeat() as end:
        before = out.load("i64", seen)
        ticket = _wait(out, TICKET, lambda ticket: out.integer("icmp ne", ticket, before), delays)
        out.leave(end, out.integer("icmp eq", ticket, DISMISSED))
        out.leave(end, out.integer("icmp sge", out.load("i64", delays), MOST_DELAYS))
        out.store("i64", ticket, seen)
        count = _work(out, ticket, backward=True)
        with out.when(out.integer("icmp sgt", count, 0)):
            _write(out, FINISHED, count)
    return out.text()


def _work(out: Writer, ticket: str, backward: bool) -> str:
    """Claim and run chunks. Gives their number. A claim with the ticket of a stage that is over always fails."""
    done = out.variable("i64", 0)
    with out.repeat() as end:
        count = out.load("i64", done)
        out.leave(end, out.integer("icmp eq", count, "%chunks"))
        chunk = out.integer("sub", out.integer("sub", "%chunks", 1), count) if backward else count
        claim = out.at("%shared", out.integer("add", CLAIMS, out.integer("mul", chunk, LINE)), "i64")
        out.leave(end, out.integer("icmp sge", out.let(f"atomicrmw max ptr {claim}, i64 {ticket} acq_rel"), ticket))
        out.do(f"call void %stage(i64 {_read(out, STAGE)}, ptr %frame, i64 {chunk})")
        out.add_to(done, 1)
    return out.load("i64", done)


def _wait(out: Writer, place: int, condition: Callable[[str], str], delays: str) -> str:
    """Gives the shared integer once it meets the condition. It is read SPINS times before the first sleep."""
    spins = out.variable("i64", _read(out, SPINS))
    with out.repeat() as end:
        value = _read(out, place)
        out.leave(end, condition(value))
        with out.when(out.integer("icmp slt", out.add_to(spins, -1), 0)):
            out.do(f"call void {_SLEEP}(i32 1)")
    with out.when(out.integer("icmp slt", out.load("i64", spins), 0)):
        out.add_to(delays, 1)
    return value


def _read(out: Writer, place: int) -> str:
    return out.let(f"load atomic i64, ptr {out.at('%shared', place, 'i64')} acquire, align 8")


def _write(out: Writer, place: int, value: str) -> None:
    out.do(f"store atomic i64 {value}, ptr {out.at('%shared', place, 'i64')} release, align 8")
