"""The detailed link: interference of the moment, and link adaptation with HARQ.

With `radio.interference = "instant"` or `link.model = "mcs"`, this loop takes the place of the one
in `tti`, whose listing, fading and priorities it shares. What a user hears now depends on what all
cells send now, so each TTI has two halves: every cell schedules, and then every user receives.

    loop       the two halves, for each TTI of a batch
    fades      the fast fading of each link, and of its strongest interferers
    sinr       a link's SINR on each subband, as reported and as it truly is
    grants     who gets which share of each subband
    blocks     a block's effective SINR, its MCS, and the SINR that it needs
    harq       feedback, the outer loop, and further tries
    reception  what arrives of a grant, under a rate map

`link` owns the state, whose records are in `records`. A run that uses neither option neither
imports nor compiles any of it.
"""
