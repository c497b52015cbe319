"""HARQ with chase combining, and the outer loop of link adaptation.

Each block draws, once, the SINR that it needs (`sysim.radio.mcs`). Every try repeats the block,
and the receiver adds their effective SINRs until they reach that. The cell hears how a try went one
round trip later. It then tries again, before any new data, or gives the block up after the last.

Feedback on a first try also moves the user's offset: up by a step if it failed, and down by
`step * target / (1 - target)` if not. The two balance when the share `target` of them fail
(Sampath, Kumar and Holtzman, 1997).

A link sends at most one block in a TTI, and none that is new while another is due. So it never has
more open blocks than a round trip has TTIs, which is the number of slots that each flow gets.
"""

from typing import Any

from sysim.core import Array, Floats, Ints, inner, next_bits, next_normal
from sysim.core.lanes import prefetch
from sysim.mac.detailed.blocks import choose_mcs, effective_sinr, linear
from sysim.mac.detailed.records import Scene, Schemes, int64

LOWEST_OFFSET_DB, HIGHEST_OFFSET_DB = -5.0, 20.0
"""A user whose top MCS never fails, or whose lowest always does, would otherwise run away."""
PATIENCE = 4
"""A block that finds no room for this many round trips is given up."""


@inner
def take_feedback(tti: int, rows: Ints, scene: Scene, blocks: Array) -> None:
    """Act on the feedback that is due, and give up blocks that can no longer be tried."""
    options = scene.option_row[0]
    for row in rows:
        receiver = scene.receivers[row]
        receiver.due_blocks = 0
        if receiver.open_blocks == 0:
            continue
        for block in blocks[row]:
            if block.tries == 0:
                continue
            is_linked = False
            for link in scene.links[row]:
                is_linked |= link.cell == block.cell and link.start == block.link_start
            if is_linked and block.due > tti:
                continue
            offset_db = receiver.offset_db + block.offset_step_db
            receiver.offset_db = min(max(offset_db, LOWEST_OFFSET_DB), HIGHEST_OFFSET_DB)
            block.offset_step_db = 0.0
            if block.missing_sinr > 0:
                is_late = tti >= block.due + PATIENCE * options.round_trip
                if is_linked and block.tries < options.tries and not is_late:
                    receiver.due_blocks += 1
                    continue
                receiver.lost_blocks += 1
                receiver.pending_bits -= block.bits
                scene.users[row].lost_bits += block.bits
            block.tries = 0
            receiver.open_blocks -= 1
        if receiver.open_blocks == 0:
            receiver.pending_bits = 0.0  # but for rounding, it is already


@inner
def oldest_due(tti: int, cell: int, own_blocks: Array) -> int:
    """The slot of the block that this cell should now try again for a user, or -1."""
    oldest, due = -1, tti + 1
    for slot in range(len(own_blocks)):
        block = own_blocks[slot]
        if block.tries and block.cell == cell and block.due < due:
            oldest, due = slot, block.due
    return oldest


@inner
def _usual_slot(tti: int, slots: int) -> int:
    """Where a new block goes if there is room. As a rule, this TTI's feedback has just made it."""
    return tti % slots


@inner
def prefetch_slot(tti: int, row: int, blocks: Array) -> None:
    """Start fetching the slot in which a user is likely to open a block."""
    slots = blocks.shape[1]
    if slots > 0:
        at = row * slots + _usual_slot(tti, slots)
        prefetch(blocks, at)
        prefetch(blocks, at + 1)  # a record ends where the next starts


@inner
def open_block(
    tti: int, grant: Any, link: Any, receiver: Any, own_blocks: Array, schemes: Schemes
) -> int:
    """Start a block with a grant's new data. Returns its slot."""
    slot = _usual_slot(tti, len(own_blocks))
    while own_blocks[slot].tries:
        slot = (slot + 1) % len(own_blocks)
    block, scheme = own_blocks[slot], schemes.mcs[grant.mcs]
    block.cell, block.link_start = link.cell, link.start
    block.mcs, block.bits, block.size = grant.mcs, grant.bits, grant.size
    luck = next_normal(next_bits(receiver.decoding_key, int64(link.cell)), tti)
    block.missing_sinr = linear(scheme.midpoint_db + luck * scheme.spread_db)
    receiver.open_blocks += 1
    receiver.blocks += 1
    receiver.mcs_sum += grant.mcs
    receiver.sent_bits += grant.bits
    return slot


@inner
def try_block(
    tti: int,
    block: Any,
    size: float,
    sinr_db: Floats,
    shares: Floats,
    receiver: Any,
    options: Any,
    schemes: Schemes,
) -> float:
    """Receive one try of a block, and return the bits that it delivers.

    A try that found only `size` subbands repeats a part of the block, and adds that much less.
    """
    curve = schemes.information[schemes.mcs[block.mcs].modulation]
    block.missing_sinr -= effective_sinr(sinr_db, shares, curve) * min(size / block.size, 1.0)
    block.tries, block.due = block.tries + 1, tti + options.round_trip
    has_failed = block.missing_sinr > 0
    if block.tries == 1:
        block.offset_step_db = options.step_up_db if has_failed else -options.step_down_db
        receiver.first_errors += has_failed
    else:
        receiver.retransmissions += 1
    if has_failed:
        return 0.0
    receiver.pending_bits -= block.bits
    return float(block.bits)


@inner
def stop_wind_up(
    block: Any, reported_db: Floats, shares: Floats, receiver: Any, schemes: Schemes
) -> None:
    """Keep a failure from the outer loop if even the plain report allowed only the lowest MCS.

    No offset could have helped that block. A weak user's would run to its limit, and hold the user
    down long after its channel had improved. `reported_db` has the offset, and is overwritten.
    """
    if block.tries == 1 and block.mcs == 0 and block.missing_sinr > 0 and receiver.offset_db >= 0:
        for b in range(len(reported_db)):
            reported_db[b] += receiver.offset_db
        if choose_mcs(reported_db, shares, schemes) == 0:
            block.offset_step_db = 0.0
