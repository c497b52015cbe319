"""The compiled code that schedules every cell in every TTI.

One TTI of one cell goes through these modules in turn:

    roster        which links run
    listing       which of them have data
    loop          the order of the steps below, and what the links delivered
    interference  each link's SINR before fast fading
    rates         its bit/s/Hz on each subband, with fast fading
    priorities    how much the scheduler wants to serve it
    allocation    who gets each subband, within the queues
    pricing       and within the backhaul

`fast_path` takes the place of `loop` and `allocation` in the commonest case, and `masks` adds a
power for each subband. `workspace` holds the arrays that they pass to one another, so that no TTI
allocates memory.
"""
